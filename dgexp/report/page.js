for (const input of document.querySelectorAll(".wipe input")) {
  input.addEventListener("input", () => input.parentElement.style.setProperty("--at", input.value + "%"));
}

// A cell sorts as a number if it is one, with or without a spread. Empty cells come last either way.
function sortKey(cell) {
  const text = cell.textContent.trim();
  const number = Number(text.split(" ± ")[0].replace(/^≤ | †$|%$| of \d+$/g, "").replace(/^inf$/, "Infinity"));
  return { empty: text === "" || text === "–", text, number };
}

for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const body = heading.closest("table").tBodies[0];
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    const rows = [...body.rows].map((row) => ({ row, ...sortKey(row.cells[heading.cellIndex]) }));
    const numeric = rows.every((entry) => entry.empty || !Number.isNaN(entry.number));
    rows.sort((a, b) => a.empty - b.empty || sign * (numeric ? a.number - b.number : a.text.localeCompare(b.text)));
    body.append(...rows.map((entry) => entry.row));
    for (const other of heading.parentElement.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  });
}

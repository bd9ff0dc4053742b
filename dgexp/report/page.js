for (const input of document.querySelectorAll(".wipe input")) {
  keep(input, "at", () => input.parentElement.style.setProperty("--at", input.value + "%"));
}

// A long table shows its first rows until all are asked for, since laying them out takes seconds.
const FIRST_ROWS = {{ parts.FIRST_ROWS }};
let isPrinting = false;
function showRows(table) {
  const more = table.parentElement.nextElementSibling?.querySelector(".more");
  if (!more) return;
  let count = 0;
  for (const row of table.tBodies[0].rows) {
    row.hidden = row.isFilteredOut || (++count > FIRST_ROWS && !table.showsAll && !isPrinting);
  }
  more.hidden = count <= FIRST_ROWS || table.showsAll;
  more.textContent = `Show all ${count} rows`;
  more.onclick = () => {
    table.showsAll = true;
    showRows(table);
    fit(table);
  };
}
document.querySelectorAll(".numbers").forEach(showRows);
for (const event of ["beforeprint", "afterprint"]) {
  addEventListener(event, () => {
    isPrinting = event === "beforeprint";
    document.querySelectorAll(".numbers").forEach(showRows);
  });
}

document.querySelectorAll("details:has(table)").forEach((details, k) => {
  details.open = address.has(`open${k}`);
  details.addEventListener("toggle", () => remember(`open${k}`, details.open, false));
});

// A cell sorts as a number if it is one, with or without a spread. Empty cells come last either way.
function sortKey(cell) {
  const text = textOf(cell).trim();
  const number = Number(text.split(" ± ")[0].replace(/^≤ | †$|%$| of \d+$/g, "").replace(/^inf$/, "Infinity"));
  return { empty: text === "" || text === "–", text, number };
}

function sortBy(heading, sign) {
  const body = heading.closest("table").tBodies[0];
  const rows = [...body.rows].map((row) => ({ row, ...sortKey(row.cells[heading.cellIndex]) }));
  const numeric = rows.every((entry) => entry.empty || !Number.isNaN(entry.number));
  rows.sort((a, b) => a.empty - b.empty || sign * (numeric ? a.number - b.number : a.text.localeCompare(b.text)));
  body.append(...rows.map((entry) => entry.row));
  showRows(body.parentElement);
  for (const other of heading.parentElement.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
}

// In the address, a table's order is the number of its column, negative if descending.
document.querySelectorAll("table").forEach((table, k) => {
  const headings = [...table.querySelectorAll("th:has(button)")];
  const order = Number(address.get(`sort${k}`));
  if (headings[Math.abs(order) - 1]) sortBy(headings[Math.abs(order) - 1], Math.sign(order));
  headings.forEach((heading, column) => {
    heading.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      sortBy(heading, sign);
      remember(`sort${k}`, sign * (column + 1));
    });
  });
});

// A whole number of screen pixels for each of the picture's, and about 700 in all.
function magnified(image) {
  return image.naturalWidth * Math.max(1, Math.floor(700 / Math.max(image.naturalWidth, image.naturalHeight))) + "px";
}

const shown = document.querySelector("#shown");
if (shown) {
  const inputs = JSON.parse(document.querySelector("#inputs").textContent);
  const wipe = document.querySelector(".wipe");
  const after = wipe.querySelector(".after");
  const show = () => {
    after.src = document.getElementById("run-" + shown.value).src;
    wipe.querySelector(".before").src = inputs[shown.selectedOptions[0].dataset.input] || after.src;
  };
  after.addEventListener("load", () => (wipe.style.width = magnified(after)));
  keep(shown, "run", show);
}

const enlarged = document.querySelector("#enlarged");
for (const button of document.querySelectorAll(".enlarge")) {
  button.addEventListener("click", () => {
    const small = button.querySelector("img");
    const large = Object.assign(new Image(), { src: small.src, alt: small.alt });
    if (button.closest("table")) {
      large.className = "pixels";
      large.style.width = magnified(small);
    }
    enlarged.querySelector("span").textContent = small.alt;
    enlarged.querySelector("div").replaceChildren(large);
    enlarged.showModal();
  });
}

for (const button of document.querySelectorAll(".copy")) {
  const command = button.nextElementSibling;
  button.parentElement.title = command.textContent;
  button.addEventListener("click", async () => {
    let isCopied = true;
    try {
      await navigator.clipboard.writeText(command.textContent);
    } catch {
      getSelection().selectAllChildren(command);
      isCopied = document.execCommand("copy");
    }
    button.textContent = isCopied ? "Copied" : "Selected";
    setTimeout(() => (button.textContent = "Copy"), 1500);
  });
}

const filter = document.querySelector("#filter");
function applyFilter() {
  const kept = found(filter.value);
  runs.forEach((run, k) => (run.row.isFilteredOut = !kept[k]));
  showRows(runTable);
  document.querySelector("#count").value = `${kept.filter(Boolean).length} of ${runs.length} runs`;
}
keep(filter, "filter", applyFilter);

// On a wide screen a table that would be cut gets smaller type. If that is not enough, it scrolls.
function fit(table) {
  if (table.closest("details:not([open])")) return;
  table.classList.remove("tight", "tiny");
  for (const step of innerWidth >= 900 ? ["tight", "tiny"] : []) {
    if (table.offsetWidth > table.parentElement.clientWidth) table.classList.add(step);
  }
}
const fitAll = () => document.querySelectorAll(".numbers").forEach(fit);
addEventListener("resize", fitAll);
document.addEventListener("toggle", (event) => event.target.querySelectorAll(".numbers").forEach(fit), true);
fitAll();

// The plot of the runs that a reader picks.
async function unpacked(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = letters.charCodeAt(k);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

async function histories(data) {
  const numbers = new Float64Array(await (await unpacked(data.numbers)).arrayBuffer());
  let end = 0;
  return data.counts.map((count) =>
    Object.fromEntries(data.columns.map((name) => [name, numbers.subarray(end, (end += count))])),
  );
}

// Plotly reads tags in a text, and a spreadsheet computes a cell that starts like a formula.
const forPlotly = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const forCsv = (text) => `"${text.replace(/^(?=[=+\-@\t\r])/, "'").replaceAll('"', '""')}"`;

async function startCurves() {
  const data = JSON.parse(document.querySelector("#curve-numbers").textContent);
  const curves = await histories(data);
  const library = document.createElement("script");
  library.textContent = await (await unpacked(document.querySelector("#plotting-library").textContent)).text();
  document.head.append(library);

  const boxes = [...document.querySelectorAll("#picks input")];
  const picked = () => boxes.filter((box) => box.checked);
  const nameOf = (box) => box.parentElement.textContent.trim();
  const colours = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933"];
  const dashes = ["solid", "dash", "dot", "dashdot"];

  function axis(name) {
    const choice = document.querySelector(`#${name}-column`);
    const type = document.querySelector(`#${name}-log`).checked ? "log" : "linear";
    const title = { text: forPlotly(choice.selectedOptions[0].textContent) };
    return { column: choice.value, look: { title, type, exponentformat: "power", hoverformat: ".8~g", automargin: true } };
  }

  function draw() {
    const [x, y] = [axis("x"), axis("y")];
    const lines = picked().map((box, k) => ({
      x: curves[box.value][x.column],
      y: curves[box.value][y.column],
      name: forPlotly(nameOf(box)),
      mode: data.counts[box.value] < 30 ? "lines+markers" : "lines",
      line: { color: colours[k % colours.length], dash: dashes[Math.floor(k / colours.length) % dashes.length] },
    }));
    const layout = {
      xaxis: x.look,
      yaxis: y.look,
      height: 420 + 19 * Math.min(lines.length, 12),
      showlegend: true,
      legend: { orientation: "h", yref: "container", y: 0, yanchor: "bottom", font: { size: 11 } },
      hoverlabel: { namelength: -1 },
      margin: { t: 30, r: 10, l: 50 },
    };
    const toImageButtonOptions = { format: "svg", filename: "picked-curves" };
    const modeBarButtons = [["toImage", "zoom2d", "pan2d", "resetScale2d"]];
    Plotly.react("plot", lines, layout, { responsive: true, displaylogo: false, modeBarButtons, toImageButtonOptions });
  }

  function csv() {
    const lines = [["run_id", "run", ...data.columns].map(forCsv).join(",")];
    for (const box of picked()) {
      for (let k = 0; k < data.counts[box.value]; k++) {
        const values = data.columns.map((name) => curves[box.value][name][k]);
        const cells = values.map((value) => (Number.isNaN(value) ? "" : value));
        lines.push([runs[box.value].id, forCsv(nameOf(box)), ...cells].join(","));
      }
    }
    return new Blob([lines.join("\n") + "\n"], { type: "text/csv" });
  }

  function pick(isWanted) {
    for (const box of boxes) box.checked = !box.disabled && isWanted(box);
    draw();
  }

  const finder = document.querySelector("#pick-filter");
  const find = () => found(finder.value).forEach((isKept, k) => (boxes[k].parentElement.hidden = !isKept));
  finder.addEventListener("input", find);
  document.querySelector("#pick-found").addEventListener("click", () => pick((box) => !box.parentElement.hidden));
  document.querySelector("#pick-none").addEventListener("click", () => pick(() => false));
  document.querySelector(".curves").addEventListener("change", (event) => event.target === finder || draw());
  document.querySelector("#curve-data").addEventListener("click", (event) => {
    event.target.href = URL.createObjectURL(csv());
  });
  find();
  draw();
}
addEventListener("load", startCurves);

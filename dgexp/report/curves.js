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

// Plotly breaks no line by itself.
function wrapped(text, letters) {
  const most = Math.max(8, Math.floor(letters));
  const lines = text.replaceAll(" = ", "\u00a0=\u00a0").match(new RegExp(`.{1,${most}}(?: |$)|.{${most}}`, "gu")) ?? [];
  return lines.map((line) => forPlotly(line.replaceAll("\u00a0", " "))).join("<br>");
}

async function startCurves() {
  const data = JSON.parse(document.querySelector("#curve-numbers").textContent);
  const curves = await histories(data);
  const library = document.createElement("script");
  library.textContent = await (await unpacked(document.querySelector("#plotting-library").textContent)).text();
  document.head.append(library);

  const boxes = [...document.querySelectorAll("#picks input")];
  const picked = () => boxes.filter((box) => box.checked);
  const nameOf = (box) => box.parentElement.textContent.trim();
  const dashes = ["solid", "dash", "dot", "dashdot", "longdash"];
  const symbols = ["circle", "square", "diamond", "triangle-up", "x", "star"];
  const plot = document.querySelector("#plot");

  function axis(name) {
    const choice = document.querySelector(`#${name}-column`);
    const type = document.querySelector(`#${name}-log`).checked ? "log" : "linear";
    const title = { text: forPlotly(choice.selectedOptions[0].textContent) };
    return { column: choice.value, look: { title, type, exponentformat: "power", hoverformat: ".8~g" } };
  }

  function draw() {
    const [x, y] = [axis("x"), axis("y")];
    const letters = Math.floor((plot.clientWidth - 70) / 6.5);
    const twins = {}; // A run has its method's colour. Dashes and markers tell the runs of one method apart.
    const lines = picked().map((box) => {
      const color = data.colours[box.value];
      const k = (twins[color] = (twins[color] ?? -1) + 1);
      return {
        x: curves[box.value][x.column],
        y: curves[box.value][y.column],
        name: wrapped(nameOf(box), letters),
        meta: wrapped(nameOf(box), Math.min(letters / 2.4, 40)),
        hovertemplate: "<b>y = %{y}</b><br>x = %{x}<br>%{meta}<extra></extra>",
        mode: "lines+markers",
        line: { color, dash: dashes[k % dashes.length] },
        marker: { symbol: symbols[k % symbols.length], maxdisplayed: data.counts[box.value] < 30 ? 0 : 10 },
      };
    });
    const legendHeight = lines.slice(0, 30).reduce((sum, line) => sum + 7 + 15 * line.name.split("<br>").length, 10);
    const layout = {
      xaxis: x.look,
      yaxis: y.look,
      height: 420 + legendHeight,
      showlegend: true,
      legend: { xref: "container", x: 0, xanchor: "left", yref: "container", y: 0, yanchor: "bottom", maxheight: legendHeight, font: { size: 11 } },
      hoverlabel: { align: "left", font: { size: 11 } },
      margin: { t: 30, r: 10, l: 70, b: legendHeight + 55, autoexpand: false },
    };
    plot.style.height = `${layout.height}px`;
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

  const tagOf = (box) => runs[box.value].id.replace(/^(.{6}).*(.{3})$/, "$1$2");
  const picks = () => picked().map(tagOf).join(".");
  const usual = picks();
  function pick(isWanted) {
    for (const box of boxes) box.checked = !box.disabled && isWanted(box);
    remember("curves", picks(), usual);
    draw();
  }

  const finder = document.querySelector("#pick-filter");
  keep(finder, "find", () => found(finder.value).forEach((isKept, k) => (boxes[k].parentElement.hidden = !isKept)));
  for (const control of document.querySelectorAll(".axis select, .axis input")) keep(control, control.id);
  document.querySelector("#pick-found").addEventListener("click", () => pick((box) => !box.parentElement.hidden));
  document.querySelector("#pick-none").addEventListener("click", () => pick(() => false));
  document.querySelector(".curves").addEventListener("change", (event) => event.target === finder || pick((box) => box.checked));
  addEventListener("resize", draw);
  document.querySelector("#curve-data").addEventListener("click", (event) => {
    event.target.href = URL.createObjectURL(csv());
  });
  const wanted = new Set((address.get("curves") ?? usual).split("."));
  pick((box) => wanted.has(tagOf(box)));
}
addEventListener("load", startCurves);

// Draws the charts of a report, and ties them to its tables. Text is only ever set as text.
"use strict";

const MOST_LABELS = 70; // in view at once
const BUTTONS = [["zoom2d", "pan2d", "zoomOut2d", "resetScale2d", "toImage"]];
const AXIS = { showgrid: false, zeroline: false, showline: true, mirror: true, ticks: "outside",
  automargin: true, exponentformat: "e", minexponent: 5 };

function element(tag, parent, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

function unpack(id) {
  const bytes = Uint8Array.from(atob(document.getElementById(id).textContent), (c) => c.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

function makeSortable(table) {
  const words = new Intl.Collator(undefined, { numeric: true }); // so that A9 comes before A10
  const heads = [...table.tHead.rows[0].cells];
  heads.forEach((head, column) => head.addEventListener("click", () => {
    const sign = head.ariaSort === "ascending" ? -1 : 1;
    heads.forEach((other) => { other.ariaSort = "none"; });
    head.ariaSort = sign > 0 ? "ascending" : "descending";
    const keyed = [...table.tBodies[0].rows].map((row) => {
      const cell = row.cells[column];
      const number = Number(cell.dataset.v?.replace("inf", "Infinity"));
      return { row, number, text: cell.textContent };
    });
    keyed.sort((a, b) => !a.text - !b.text // empty cells stay last
      || sign * (a.number - b.number || words.compare(a.text, b.text)));
    table.tBodies[0].append(...keyed.map((each) => each.row));
  }));
}

// A contour trace holds its levels from the lowest up, and `meta` says where each starts.
function fromLevel(trace, level) {
  const start = trace.meta[level];
  return { x: trace.x.slice(start), y: trace.y.slice(start) };
}

function addSlider(figure, plot, chart) {
  const { levels, first } = chart.layout.meta;
  const places = chart.traces.flatMap((trace, i) => (trace.meta ? [i] : []));
  const label = element("label", figure, "Lowest contour");
  const slider = Object.assign(element("input", label), { type: "range", max: levels.length - 1 });
  const reading = element("span", label);
  const read = () => {
    const ratio = levels[slider.value];
    reading.textContent = ratio ? `${Number(ratio.toPrecision(2))} times the noise` : "";
  };
  slider.value = first;
  read();
  slider.addEventListener("input", read);
  slider.addEventListener("change", () => {
    const parts = places.map((i) => fromLevel(chart.traces[i], slider.value));
    Plotly.restyle(plot, { x: parts.map((p) => p.x), y: parts.map((p) => p.y) }, places);
  });
}

// Labels the peaks in view if they are few, and passes over a label that would cover another.
function showLabels(plot) {
  const place = plot.data.findIndex((trace) => trace.textposition && trace.customdata);
  if (place < 0) return;
  const { x, y, hovertext, text } = plot.data[place];
  const { xaxis, yaxis, height, margin } = plot.layout;
  const share = (value, [a, b]) => (value - a) / (b - a);
  const shown = hovertext.map((label, i) => ({ i, label, u: share(x[i], xaxis.range), v: share(y[i], yaxis.range) }))
    .filter(({ u, v }) => Math.min(u, v) >= 0 && Math.max(u, v) <= 1);
  const letter = 7 / (plot.clientWidth - margin.l - margin.r), line = 11 / (height - margin.t - margin.b);
  const wanted = hovertext.map(() => ""), placed = [];
  for (const own of shown.length <= MOST_LABELS ? shown : []) {
    const covers = (other) => Math.abs(own.v - other.v) < line
      && own.u < other.u + letter * other.label.length && other.u < own.u + letter * own.label.length;
    if (!placed.some(covers)) {
      placed.push(own);
      wanted[own.i] = own.label;
    }
  }
  if (wanted.some((label, i) => label !== (text?.[i] ?? ""))) {
    Plotly.restyle(plot, { mode: "markers+text", text: [wanted] }, [place]);
  }
}

async function draw(chart, parent) {
  const figure = element("figure", parent);
  if (chart.caption) element("figcaption", figure, chart.caption);
  const plot = element("div", figure);
  const own = structuredClone(chart.layout);
  const layout = {
    margin: { l: 55, r: 10, t: 28, b: 40 },
    font: { family: "system-ui, sans-serif", size: 12 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", bgcolor: "rgba(0,0,0,0)" },
    hovermode: "closest",
    ...own,
    xaxis: { ...AXIS, ...own.xaxis },
    yaxis: { ...AXIS, ...own.yaxis },
    ...(own.yaxis2 && { yaxis2: { ...AXIS, ...own.yaxis2 } }),
  };
  const traces = chart.traces.map((t) => ({ ...t, ...(t.meta && fromLevel(t, own.meta.first)) }));
  if (own.meta) addSlider(figure, plot, chart);
  await Plotly.newPlot(plot, traces, layout, {
    responsive: true, displaylogo: false, modeBarButtons: BUTTONS, typesetMath: false,
    doubleClick: "reset", showTips: false,
  });
  showLabels(plot);
  plot.on("plotly_relayout", () => showLabels(plot));
  return plot;
}

function ring(plot, key) {
  const trace = plot.data.find((each) => each.type !== "bar" && each.customdata?.includes(key));
  const i = trace?.customdata.indexOf(key);
  const shapes = !trace || trace.y[i] === null ? [] : [{
    type: "circle", xsizemode: "pixel", ysizemode: "pixel", xanchor: trace.x[i], yanchor: trace.y[i],
    x0: -10, x1: 10, y0: -10, y1: 10, line: { color: "#D55E00", width: 2 },
  }];
  if (shapes.length || plot.layout.shapes?.length) Plotly.relayout(plot, { shapes });
}

async function start() {
  document.querySelectorAll("table").forEach(makeSortable);
  const [library, text] = await Promise.all([unpack("plotly"), unpack("content")]);
  element("script", document.head, library);
  const { charts, details, keys, headings } = JSON.parse(text);
  const panel = document.getElementById("details");
  const rows = [...document.querySelectorAll("tr[data-key]")];
  const plots = await Promise.all(charts.map((c) => draw(c, document.getElementById("charts"))));

  async function choose(key) {
    const i = keys.indexOf(key);
    if (i < 0) return;
    rows.forEach((row) => row.classList.toggle("chosen", row.dataset.key === key));
    plots.forEach((plot) => ring(plot, key));
    panel.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
    panel.replaceChildren();
    element("h2", panel, headings[i]);
    await Promise.all(details[i].map((chart) => draw(chart, panel)));
  }

  plots.forEach((plot) => plot.on("plotly_click", (click) => choose(click.points[0].customdata)));
  for (const row of rows) {
    row.addEventListener("click", () => choose(row.dataset.key));
    row.addEventListener("keydown", (press) => press.key === "Enter" && choose(row.dataset.key));
  }
  await choose(keys[0]);
  document.getElementById("status").textContent = [
    charts.length && "Drag to zoom, and double-click to go back. The legend shows and hides.",
    keys.length && "Click a mark or a row for its details.",
    document.querySelector("table") && "A heading sorts its column.",
  ].filter(Boolean).join(" ");
  document.body.dataset.ready = "yes";
}

start();

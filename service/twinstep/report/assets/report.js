"use strict";

const ROWS_PER_PAGE = 10;
const AXIS = {
  automargin: true,
  zeroline: false,
  gridcolor: "#e9edf2",
  linecolor: "#c9d1db",
  minorloglabels: "complete",
  title: { standoff: 8, font: { size: 12 } },
  // On a touch screen, a drag across a chart must scroll the page.
  fixedrange: matchMedia("(pointer: coarse)").matches,
};
const NUMBERS = { tickformat: ",.9~g", hoverformat: ",.7~g" };
const COLOUR_BAR = { thickness: 10, outlinewidth: 0, xpad: 6, ypad: 0, tickformat: ",.4~g" };
const THEME = {
  layout: {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#55626f" },
    margin: { l: 44, r: 10, t: 8, b: 24 },
    paper_bgcolor: "#fff",
    plot_bgcolor: "#fff",
    showlegend: false,
    hovermode: "x unified",
    hoverdistance: -1,
    hoverlabel: { bgcolor: "#fff", bordercolor: "#c9d1db", font: { color: "#1c2733" }, namelength: -1 },
    xaxis: { ...AXIS, showgrid: false, showline: true, ticks: "outside", tickcolor: "#c9d1db", ticklen: 4 },
    yaxis: { ...AXIS, ...NUMBERS, ticks: "", ticklabelstandoff: 4 },
  },
  data: { heatmap: [{ colorbar: COLOUR_BAR }], contour: [{ colorbar: COLOUR_BAR }] },
};

async function drawCharts(root) {
  root.setAttribute("aria-busy", "true");
  for (const chart of root.querySelectorAll(".chart")) {
    await new Promise((resume) => setTimeout(resume)); // the page stays responsive between charts
    if (!chart.isConnected) return;
    const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
    const dates = { tickangle: 0, nticks: Math.floor(chart.clientWidth / 75) };
    layout.xaxis = { ...(layout.xaxis.type === "date" ? dates : NUMBERS), ...layout.xaxis };
    const config = { displayModeBar: false, responsive: true, showTips: false };
    await Plotly.newPlot(chart, data, { ...layout, template: structuredClone(THEME) }, config);
  }
  root.removeAttribute("aria-busy");
}

async function unpack(element) {
  const bytes = Uint8Array.from(atob(element.textContent), (character) => character.charCodeAt(0));
  const text = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
  return text.split("\0");
}

// The address names the twin on show, so a link to one twin can be shared, and Back works.
function followTwins(story, rows) {
  const first = story.innerHTML;
  let others;
  async function show() {
    const rank = Number(/^#twin-(\d+)$/.exec(location.hash)?.[1]);
    if (!rows[rank - 1]) return;
    story.setAttribute("aria-busy", "true");
    const content = rank === 1 ? first : (await (others ??= unpack(document.getElementById("stories"))))[rank - 2];
    if (location.hash !== `#twin-${rank}`) return;
    story.querySelectorAll(".js-plotly-plot").forEach((chart) => Plotly.purge(chart));
    story.innerHTML = content;
    rows.forEach((row, index) => row.classList.toggle("chosen", index === rank - 1));
    story.scrollIntoView();
    await drawCharts(story);
  }
  rows[0].classList.add("chosen");
  addEventListener("hashchange", show);
  return show;
}

function compareCells(column, direction) {
  const collator = new Intl.Collator(undefined, { numeric: true });
  return (first, second) => {
    const [a, b] = [first.cells[column], second.cells[column]];
    if ("key" in a.dataset !== "key" in b.dataset) return "key" in a.dataset ? -1 : 1;
    return direction * ("key" in a.dataset ? a.dataset.key - b.dataset.key : collator.compare(a.textContent, b.textContent));
  };
}

function runList(table, rows) {
  const [find, count, previous, next] = ["find", "count", "previous", "next"].map((id) => document.getElementById(id));
  const heads = [...table.tHead.rows[0].cells];
  const ordered = [...rows];
  function show(start) {
    const wanted = find.value.trim().toLowerCase();
    const holds = (cell) => cell.textContent.toLowerCase().includes(wanted);
    const found = ordered.filter((row) => [0, 3, 5].some((column) => holds(row.cells[column])));
    const end = Math.min(start + ROWS_PER_PAGE, found.length);
    table.tBodies[0].replaceChildren(...found.slice(start, end));
    const [from, to, all] = [start + 1, end, found.length].map((number) => number.toLocaleString("en"));
    count.textContent = found.length ? `${from}–${to} of ${all}` : "No match";
    previous.disabled = start === 0;
    next.disabled = end === found.length;
    previous.onclick = () => show(start - ROWS_PER_PAGE);
    next.onclick = () => show(end);
  }
  heads.forEach((head, column) => {
    head.firstChild.onclick = () => {
      const rising = head.getAttribute("aria-sort") !== "ascending";
      heads.forEach((each) => each.removeAttribute("aria-sort"));
      head.setAttribute("aria-sort", rising ? "ascending" : "descending");
      ordered.sort(compareCells(column, rising ? 1 : -1));
      show(0);
    };
  });
  find.oninput = () => show(0);
  find.parentElement.hidden = rows.length <= ROWS_PER_PAGE;
  show(0);
}

async function start() {
  const list = document.getElementById("list");
  if (!list) return drawCharts(document.querySelector("main"));
  const rows = [...list.tBodies[0].rows];
  const story = document.getElementById("story");
  const showLinkedTwin = followTwins(story, rows);
  runList(list, rows);
  await Promise.all([drawCharts(document.getElementById("twins")), drawCharts(story), showLinkedTwin()]);
}

start();

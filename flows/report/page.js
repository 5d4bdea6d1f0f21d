// Draws the figures and the table. Users' text reaches the page only through textContent or asText().
"use strict";
(() => {
  const { figures, table } = report;
  const rowById = new Map(table.rows.map((row) => [row[0], row]));
  const [STATUS, VALUES, MESSAGE] = [1, 2, table.names.length - 1];
  const HOVER_VALUES = 24;
  const PAGE = 200;
  const inactive = Array.isArray; // Such a cell is a list of that word.

  const asText = (value) =>
    shown(value).slice(0, 80).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

  // Figures

  const axis = {
    gridcolor: "#edf0f3", linecolor: "#c9d0d9", showline: true, zeroline: false, automargin: true,
    exponentformat: "e", ticks: "outside", ticklen: 3, tickcolor: "#c9d0d9", title: { standoff: 8 },
  };
  const template = {
    layout: {
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#39424e" },
      margin: { l: 20, r: 12, t: 10, b: 20 },
      legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", itemsizing: "constant" },
      hovermode: "closest",
      hoverlabel: { bgcolor: "white", bordercolor: "#c9d0d9", align: "left", font: { color: "#1d2733", size: 12 } },
      xaxis: axis,
      yaxis: axis,
    },
  };
  const config = {
    responsive: true, displaylogo: false, typesetMath: false, showTips: false, doubleClick: "reset+autosize",
    modeBarButtons: [["toImage", "autoScale2d"]], toImageButtonOptions: { scale: 2 },
  };

  function describe(id) {
    const row = rowById.get(id);
    const lines = [`<b>Evaluation ${id}</b> (${row[STATUS]})`];
    for (let i = VALUES; i < VALUES + Math.min(table.values, HOVER_VALUES); i++) {
      const unit = inactive(row[i]) ? "" : asText(table.units[i]);
      if (row[i] !== null) lines.push(`${asText(table.names[i])} = ${withUnit(asText(row[i]), unit)}`);
    }
    if (row[MESSAGE]) lines.push(asText(row[MESSAGE].split("\n")[0]));
    return lines.join("<br>");
  }

  async function draw(plot) {
    if (plot.data || plot.closest("[hidden]")) return;
    const { data, layout } = figures[plot.id];
    if (data[0].heights) return drawParallel(plot);
    const traces = data.map((trace) => {
      const hovertext = trace.rows?.map(describe) ?? ("row" in trace ? describe(trace.row) : null);
      return hovertext ? { ...trace, hovertext, hoverinfo: "text" } : trace;
    });
    await Plotly.newPlot(plot, traces, { ...layout, template }, config);
  }

  for (const tabs of all(".tabs")) {
    all("button", tabs).forEach((button, chosen) => {
      button.addEventListener("click", () => {
        for (const other of tabs.children) other.setAttribute("aria-pressed", other === button);
        for (const figure of all("figure", tabs.parentNode)) figure.hidden = Number(figure.dataset.tab) !== chosen;
        for (const plot of all("figure:not([hidden]) .plot", tabs.parentNode)) {
          plot.data ? Plotly.Plots.resize(plot) : draw(plot);
        }
      });
    });
  }

  // Parallel coordinates. A brush is a range of heights on one axis.

  const brushes = new Map();
  let brushed = null;
  const faded = (hex, alpha) => `rgba(${hex.match(/\w\w/g).map((pair) => parseInt(pair, 16))},${alpha})`;

  async function drawParallel(plot) {
    await brush(plot);
    plot.on("plotly_selected", (event) => {
      if (!event?.range) return;
      const [left, right] = event.range.x.toSorted((a, b) => a - b);
      const [first, last] = Math.ceil(left) <= right ? [Math.ceil(left), right] : Array(2).fill(Math.round(left));
      const count = figures[plot.id].layout.shapes.length;
      for (let i = Math.max(first, 0); i <= last && i < count; i++) brushes.set(i, event.range.y.toSorted((a, b) => a - b));
      setTimeout(() => brush(plot));
    });
    for (const button of all(".reset")) {
      button.addEventListener("click", () => {
        brushes.clear();
        brush(plot);
      });
    }
  }

  async function brush(plot) {
    const { data, layout } = figures[plot.id];
    const passes = (heights) => [...brushes].every(([i, [low, high]]) => low <= heights[i] && heights[i] <= high);
    const ids = new Set();
    const traces = data.map((trace) => {
      const kept = trace.rows.map((id, k) => [id, trace.heights[k]]).filter(([, heights]) => passes(heights));
      for (const [id] of kept) ids.add(id);
      return {
        ...trace,
        x: kept.flatMap(([, heights]) => [...heights.keys(), null]),
        y: kept.flatMap(([, heights]) => [...heights, null]),
        hovertext: kept.flatMap(([id, heights]) => Array(heights.length + 1).fill(describe(id))),
        hoverinfo: "text",
        line: { ...trace.line, color: faded(trace.line.color, trace.line.width > 2 ? 1 : 3 / Math.sqrt(kept.length + 14)) },
      };
    });
    // Plotly only lets the user drag a box in a figure that has a marker.
    const anchor = { x: [0], y: [0], mode: "markers", opacity: 0, hoverinfo: "skip", showlegend: false };
    const marks = [...brushes].map(([i, [y0, y1]]) => (
      { type: "line", x0: i, x1: i, y0: Math.max(y0, 0), y1: Math.min(y1, 1), line: { color: "#14283f", width: 7 } }
    ));
    const whole = { ...structuredClone(layout), template, selections: [], shapes: [...layout.shapes, ...marks] };
    await Plotly.react(plot, [...traces, anchor], whole, { ...config, modeBarButtons: [["toImage"]], doubleClick: false });
    brushed = brushes.size ? ids : null;
    for (const button of all(".reset")) button.hidden = !brushed;
    showRows();
  }

  // The table. Rows are added as the user scrolls down.

  const rowsTable = document.getElementById("rows");
  const filter = document.querySelector(".tools input");
  const filled = [...table.names.keys()].filter((i) => table.rows.some((row) => row[i] !== null && row[i] !== ""));
  const numeric = table.names.map((_, i) => table.rows.some((row) => typeof row[i] === "number"));
  let order = { column: 0, sign: 1 };
  let listed = [];

  function compare(a, b) {
    const [x, y] = [a[order.column], b[order.column]];
    const [noX, noY] = [x, y].map((cell) => cell === null || cell === "" || inactive(cell));
    if (noX || noY) return noX - noY;
    return order.sign * (typeof x === "string" ? x.localeCompare(y, undefined, { numeric: true }) : x - y);
  }

  function showRows() {
    const wanted = filter.value.trim().toLowerCase();
    const matches = (row) => !wanted || row.some((cell) => shown(cell).toLowerCase().includes(wanted));
    listed = table.rows.filter((row) => (!brushed || brushed.has(row[0])) && matches(row)).sort(compare);
    document.getElementById("count").textContent = `${listed.length} of ${table.rows.length} rows`;
    all("th", rowsTable).forEach((cell, k) => {
      const direction = order.sign > 0 ? "ascending" : "descending";
      cell.setAttribute("aria-sort", filled[k] === order.column ? direction : "none");
    });
    rowsTable.tBodies[0].replaceChildren();
    addRows();
  }

  function addRows() {
    const body = rowsTable.tBodies[0];
    for (const row of listed.slice(body.rows.length, body.rows.length + PAGE)) {
      const line = Object.assign(body.insertRow(), { className: row[STATUS] });
      for (const i of filled) {
        const className = [numeric[i] && "number", inactive(row[i]) && "inactive"].filter(Boolean).join(" ");
        Object.assign(line.insertCell(), { textContent: shown(row[i]), title: row[i] ?? "", className });
      }
    }
  }

  function startTable() {
    for (const column of filled) {
      const button = Object.assign(document.createElement("button"), { textContent: titled(table.names[column], table.units[column]) });
      const cell = Object.assign(document.createElement("th"), { className: numeric[column] ? "number" : "" });
      rowsTable.tHead.rows[0].appendChild(cell).append(button);
      cell.addEventListener("click", () => {
        order = { column, sign: order.column === column ? -order.sign : 1 };
        showRows();
      });
    }
    filter.addEventListener("input", showRows);
    rowsTable.parentNode.addEventListener("scroll", ({ target }) => {
      if (target.scrollTop + 2 * target.clientHeight > target.scrollHeight) addRows();
    });
    showRows();
  }

  async function start() {
    if (rowsTable) startTable();
    for (const plot of all(".plot")) {
      await draw(plot);
      await new Promise((resolve) => setTimeout(resolve));
    }
    document.body.dataset.drawn = "true";
  }

  start();
})();

// Draws the figures of rig/report/figure.py with plotly, in reports and in the dashboard.

const PANEL_PX = 150;
const GAP_PX = 22;
const INK = "#1c2430";
const AXIS = {
  gridcolor: "#e7eaee",
  showline: true,
  linecolor: "#98a1ad",
  ticks: "outside",
  ticklen: 3,
};
const MARK_COLOURS = { info: "#66707d", warning: "#b26a00", trip: "#c62828" };
// A fixed `uirevision` keeps hidden lines hidden through a redraw.
const LEGEND = {
  orientation: "h",
  x: 0,
  yanchor: "bottom",
  tracegroupgap: 0,
  uirevision: 1,
  font: { size: 10 },
};
const STYLES = {
  line: { mode: "lines" },
  dashed: { mode: "lines", dash: "dot" },
  points: { mode: "markers", symbol: "circle", size: 5 },
  joined: { mode: "lines+markers", symbol: "circle", size: 6 },
  crosses: { mode: "markers", symbol: "x-thin-open", size: 9 },
};
// The buttons are listed because plotly's own set has one that uploads the data.
const CONFIG = {
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
  doubleClick: "autosize",
  displaylogo: false,
  responsive: true,
  showTips: false,
  typesetMath: false,
};

// plotly reads tags and links in every label.
const literal = (text) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const axisId = (index) => (index ? `y${index + 1}` : "y");

function seriesTraces(series, x, yaxis, listed) {
  const { mode, dash, symbol, size } = STYLES[series.style];
  const showlegend = series.name !== "" && !listed.has(series.name);
  listed.add(series.name);
  const shared = { type: "scatter", x, yaxis, legendgroup: series.name };
  const curve = {
    ...shared,
    y: series.y,
    name: literal(series.name),
    mode,
    showlegend,
    line: { color: series.colour, width: 1.3, dash },
    marker: { color: series.colour, symbol, size },
    hovertemplate: "%{x:.7~r}, %{y:.5~r}",
  };
  if (!series.spread) return [curve];
  const fill = { fill: "toself", fillcolor: `${series.colour}26`, mode: "none" };
  return [
    { ...shared, ...outline(x, series), ...fill, showlegend: false, hoverinfo: "skip" },
    curve,
  ];
}

// A band as one closed shape for each stretch between gaps.
function outline(x, { y, spread }) {
  const stretches = [[]];
  y.forEach((value, i) => {
    if (value === null || spread[i] === null) stretches.push([]);
    else stretches.at(-1).push(i);
  });
  const corners = stretches.flatMap((stretch) => [
    ...stretch.map((i) => [x[i], y[i] + spread[i]]),
    ...stretch.reverse().map((i) => [x[i], y[i] - spread[i]]),
    [null, null],
  ]);
  return { x: corners.map(([along]) => along), y: corners.map(([, up]) => up) };
}

function panelAxes(panels) {
  const heights = panels.map((panel) => panel.height * PANEL_PX);
  const total = heights.reduce((sum, height) => sum + height + GAP_PX, -GAP_PX);
  const axes = {};
  let top = total;
  panels.forEach((panel, index) => {
    axes[axisId(index).replace("y", "yaxis")] = {
      title: { text: literal(panel.label), standoff: 6, font: { size: 12 } },
      domain: [Math.max(0, (top - heights[index]) / total), top / total],
      ...AXIS,
      zerolinecolor: "#98a1ad",
      autorangeoptions: { include: panel.reach },
      range: panel.limit ? [-panel.limit, panel.limit] : undefined,
      fixedrange: true,
      automargin: true,
    };
    top -= heights[index] + GAP_PX;
  });
  return { axes, total };
}

function markShape(mark) {
  const color = MARK_COLOURS[mark.level];
  const place = { x0: mark.start, x1: mark.end, yref: "paper", y0: 0, y1: 1, layer: "below" };
  const label = { text: literal(mark.label), font: { size: 11, color }, textangle: 0 };
  if (mark.end > mark.start) {
    const corner = { ...label, textposition: "top left" };
    return { ...place, type: "rect", fillcolor: `${color}12`, line: { width: 0 }, label: corner };
  }
  const tip = { ...label, textposition: "end", xanchor: "right", yanchor: "top" };
  return { ...place, type: "line", line: { color, width: 1.5, dash: "dash" }, label: tip };
}

// Draws or redraws `figure` in `element`; `range` fixes the x axis.
export function draw(element, figure, range) {
  const listed = new Set();
  const traces = figure.panels.flatMap((panel, index) =>
    panel.series.flatMap((series) =>
      seriesTraces(series, figure.xs[series.x], axisId(index), listed),
    ),
  );
  const { axes, total } = panelAxes(figure.panels);
  element.style.height = `${total + 95}px`;
  const layout = {
    ...axes,
    xaxis: {
      title: { text: literal(figure.x_label), standoff: 6, font: { size: 12 } },
      anchor: axisId(figure.panels.length - 1),
      range,
      autorange: !range,
      ...AXIS,
      zeroline: false,
      exponentformat: "none",
    },
    shapes: figure.marks.map(markShape),
    font: { family: getComputedStyle(element).fontFamily, size: 11, color: INK },
    margin: { l: 56, r: 8, t: 50, b: 45 },
    showlegend: true,
    legend: { ...LEGEND, y: 1 + 4 / total },
    hovermode: "closest",
    hoverlabel: { namelength: -1 },
  };
  return Plotly.react(element, traces, layout, CONFIG);
}

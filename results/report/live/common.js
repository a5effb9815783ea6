// What the live figures share. Users' text reaches the page only as textContent, and plotly only through `inert`.

const ACCENT = "#d9480f", PALE = "#d5dae0";
const PALETTE = ["#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#7f7f7f", "#bcbd22", "#17becf"];  // matplotlib's

const inert = text => String(text).replace(/[&<>%$]/g, letter => `&#${letter.charCodeAt(0)};`);

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

function chooser(label, names, chosen, onchange) {
  const select = make("select", { onchange }, ...names.map(name => new Option(name)));
  select.selectedIndex = chosen;
  return [make("label", {}, `${label} `, select), select];
}

// plotly would move a date that is given as a number into the reader's time zone, so dates go to it as text.
const timeOf = mjd => (mjd - 40587) * 864e5;
const isDrawable = mjd => Math.abs(timeOf(mjd)) < 2e14;
const isoDate = mjd => isDrawable(mjd) ? new Date(Math.round(timeOf(mjd))).toISOString().slice(0, 23).replace("T", " ") : null;
const dateText = mjd => (isoDate(mjd + 0.5 / 86400) ?? "-").slice(0, 19).replace(" 00:00:00", "");
const mjdOf = text => Date.parse(text.replace(/^(\S+) ?(\d\d)?(:\d\d)?/, (_, day, h = "00", m = ":00") => `${day}T${h}${m}`) + "Z") / 864e5 + 40587;
const along = (axis, values) => axis.date ? Array.from(values, isoDate) : values;

function valueText(column, value) {
  if (Number.isNaN(value)) return "-";
  if (column.words) return column.words[value];
  if (column.date) return dateText(value);
  return column.values.decimals === undefined ? String(+value.toPrecision(10)) : value.toFixed(column.values.decimals);
}

function axisLayout(axis) {
  const layout = { title: { text: inert(axis.label), standoff: 6 }, automargin: true, zeroline: false, showline: true, mirror: true };
  Object.assign(layout, { gridcolor: "#edf0f3", linecolor: "#9aa3ad", exponentformat: "e", minexponent: 6, minorloglabels: "complete", hoverformat: axis.date ? "%Y-%m-%d %H:%M" : ".6~g" });
  layout.type = axis.date ? "date" : axis.log ? "log" : "linear";
  if (axis.range) layout.range = axis.log ? axis.range.map(Math.log10) : along(axis, axis.range);
  const ticks = axis.ticks ?? (axis.words?.length <= 40 && [axis.words.map((_, k) => k), axis.words]);
  if (ticks) Object.assign(layout, { tickvals: ticks[0], ticktext: ticks[1].map(word => inert(word.slice(0, 40))) });
  return layout;
}

function draw(element, traces, layout, buttons = ["zoom2d", "pan2d", "resetScale2d", "toImage"]) {
  const usual = {
    margin: { l: 10, r: 10, t: 30, b: 10 }, font: { family: "system-ui, sans-serif", size: 12 }, hovermode: "closest",
    legend: { orientation: "h", yref: "container", y: 0, yanchor: "bottom" }, hoverlabel: { namelength: 60 },
  };
  return Plotly.react(element, traces, { ...usual, ...layout }, { responsive: true, displaylogo: false, modeBarButtons: [buttons], showTips: false });
}

function showTips(plot, linesOf) {
  const tip = document.getElementById("tip");
  plot.on("plotly_hover", ({ points, event }) => {
    const lines = linesOf(points[0]);
    if ((tip.hidden = !lines)) return;
    tip.textContent = lines.join("\n");
    tip.style.left = `${Math.max(0, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20))}px`;
    tip.style.top = `${event.clientY + (event.clientY > innerHeight / 2 ? -14 - tip.offsetHeight : 14)}px`;
  });
  plot.on("plotly_unhover", () => { tip.hidden = true; });
}

// Returns what shows a picked row, and the command that runs it alone.
function picker(holder, command) {
  const about = make("p", { className: "picked" }), line = make("pre", { className: "command", hidden: true });
  holder.append(about, line);
  return (lines, valueOf) => {
    about.textContent = `Picked: ${lines.join("; ")}.`;
    line.hidden = !command;
    line.textContent = (command ?? []).map(piece => piece.column ? valueOf(piece.column) : piece).join("");
  };
}

function extent(values) {
  let low = Infinity, high = -Infinity;
  for (const value of values) if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return [low, high];
}

// At most once for each frame that the browser draws.
function throttled(work) {
  let isDue = false;
  return () => {
    if (!isDue) requestAnimationFrame(() => { isDue = false; work(); });
    isDue = true;
  };
}

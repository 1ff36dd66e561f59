// The list of series, and the view of the chosen one. viewer.py writes the data.

const [INK, BLUE, GREY] = ["var(--ink)", "var(--blue)", "var(--grey)"];
const BANDS = ["var(--band)", "var(--outer-band)", "var(--chosen)"];
const PANEL_COLORS = ["#2f9158", "#d97b0b", "#7b5cc4", "#b0539a", "#12899b", "#8a6d4b", "#c8452f", "#7f7f7f"];
const ROWS_AT_ONCE = 100;
const ORDINALS = new Intl.PluralRules("en", { type: "ordinal" });

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const chart = new TimeChart(byId("chart"));
const hiddenLines = new Set(data.models.slice(0, -1).map(([name]) => name));
const scoredCount = data.series.filter((series) => series.score !== null).length;
let shown = null;

data.series.forEach((series, place) => {
  series.rank = place + 1;
  // How much better the score is than the best baseline's, as a share of that.
  const comparable = series.score !== null && series.baseline;
  const change = comparable ? ((series.matched ?? series.score) - series.baseline) / Math.abs(series.baseline) : null;
  series.gain = change === null || data.higherIsBetter ? change : -change;
});

function gainText(gain) {
  if (gain === null) return "–";
  const percent = Math.round(100 * Math.abs(gain));
  return percent ? `${number(percent, 0)}% ${gain > 0 ? "better" : "worse"}` : "same";
}

/** A series' times, and the full name of each: with its UTC offset, and any holiday. */
function timeAxis(series) {
  const times = unpack(data.arrays[series.times]);
  const offsets = series.offsets === undefined ? null : unpack(data.arrays[series.offsets]);
  const label = (place) => {
    let text = timeText(times[place], series.unit);
    if (offsets) text += ` ${offsetText(offsets[place])}`;
    else if (times.indexOf(times[place]) < place) text += " again";
    const holiday = data.holidays[series.times]?.[place];
    return holiday ? `${text}, ${holiday}` : text;
  };
  return { times, unit: series.unit, label };
}

const linkTo = (series) => `#${new URLSearchParams({ series: series.id })}`;

function view(series) {
  shown = series;
  const axis = timeAxis(series);
  const { times, label } = axis;
  const past = times.length - data.horizon;
  const endingAt = (end, array) => {
    const values = unpack(data.arrays[array]);
    return times.map((_, place) => values[place - end + values.length] ?? NaN);
  };
  const { decimals } = series;
  const columns = series.forecast.map((array) => endingAt(times.length, array));
  const backtests = (series.holdout ?? []).map((array, k) => {
    const [name, color] = data.models[k];
    const own = k === data.models.length - 1;
    const line = { color, decimals, dashed: true, optional: true, values: endingAt(past, array) };
    return own ? { ...line, name: "holdout forecast", color: BLUE } : { ...line, name };
  });
  const lines = [
    { name: "actual", color: INK, values: endingAt(past, series.history) },
    { name: "forecast", color: BLUE, width: 2.2, decimals, values: columns[0] },
    ...backtests.reverse(),
  ];
  if (series.level !== undefined) {
    lines.splice(2, 0, { name: "level", color: GREY, dashed: true, decimals, values: endingAt(times.length, series.level) });
  }
  lines[1].from = [past - 1, lines[0].values[past - 1]];
  for (const line of lines) line.hidden = line.optional && hiddenLines.has(line.name);
  const bands = data.levels.map((level, k) => {
    const [low, high] = columns.slice(2 * k + 1);
    return { name: `${level}% interval`, color: BANDS[k] ?? BANDS.at(-1), decimals, low, high };
  });
  const panels = (series.panels ?? []).map(([title, bars, inUnits, named]) => ({
    title,
    bars,
    height: inUnits ? 190 : bars ? 70 : 110,
    lines: named.map(([name, array], k) => ({
      name,
      color: named.length > 1 || inUnits ? PANEL_COLORS[k % PANEL_COLORS.length] : GREY,
      decimals: inUnits ? decimals : undefined,
      values: endingAt(times.length, array),
    })),
  }));
  const regions = [[past, times.length - 1, "forecast"]];
  if (series.holdout) regions.push([series.holdoutStart, past - 1, "holdout"]);

  byId("name").textContent = series.id;
  byId("facts").textContent = facts(series);
  byId("why").textContent = [series.why, data.why].filter(Boolean).join(" ");
  byId("remarks").textContent = remarks(series, label);
  byId("legend").replaceChildren(...[...lines.slice(0, 2), ...bands, ...lines.slice(2)].map(legendEntry));
  byId("numbers").replaceChildren(forecastTable(axis, columns, past, decimals));
  const context = innerWidth < 500 ? Math.ceil(series.context / 2) : series.context;
  const home = Math.max(past - context, series.thinned);
  chart.show(axis, [{ height: 360, lines, bands }, ...panels], regions, home);
}

function rankText(rank) {
  const ending = { one: "st", two: "nd", few: "rd", other: "th" }[ORDINALS.select(rank)];
  return rank === 1 ? "worst" : `${number(rank)}${ending} worst`;
}

function facts(series) {
  if (series.score === null) return `No holdout ${data.metric}.`;
  const parts = [`Holdout ${data.metric} ${significant(series.score)}`];
  if (series.baseline !== null) parts.push(`${data.baseline} ${significant(series.baseline)}`);
  if ((series.matched ?? series.score) !== series.score) parts.push(`the model on the same values ${significant(series.matched)}`);
  if (scoredCount > 1) parts.push(`${rankText(series.rank)} of ${number(scoredCount)}`);
  return parts.join(" · ");
}

function remarks(series, label) {
  const texts = [];
  if (series.holdout && data.horizon > 1) texts.push(`Holdout forecasts restart every ${data.horizon} periods.`);
  if (series.thinned) {
    const since = label(series.thinned);
    texts.push(`Before ${since}, only the lowest and highest value of each stretch is drawn.`);
  }
  return texts.join(" ");
}

function legendEntry(mark) {
  const key = swatch(mark.color, mark.low ? "area" : mark.dashed ? "dashed" : "");
  if (!mark.optional) return element("span", {}, key, mark.name);
  const box = element("input", { type: "checkbox" });
  box.checked = !mark.hidden;
  box.addEventListener("change", () => {
    mark.hidden = !box.checked;
    hiddenLines[mark.hidden ? "add" : "delete"](mark.name);
    chart.draw();
  });
  return element("label", {}, box, key, mark.name);
}

function forecastTable({ times, label }, columns, past, decimals) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((text) => element(tag, {}, text)));
  const header = data.columns.map((name) => name.replace(/^lo_(.*)/, "low $1%").replace(/^hi_(.*)/, "high $1%"));
  const body = element("tbody");
  for (let place = past; place < times.length; place++) {
    const values = columns.map((column) => number(column[place], decimals));
    body.append(row("td", [label(place), ...values]));
  }
  return element("table", {}, element("thead", {}, row("th", ["time", ...header])), body);
}

/** Only the first rows are in the page, so that it opens as quickly with any number of series. */
function startFinder() {
  const [query, body] = [byId("query"), byId("rows").querySelector("tbody")];
  const collator = new Intl.Collator("en", { numeric: true });
  const columns = [{ title: "series", order: (a, b) => collator.compare(a.id, b.id) }];
  if (scoredCount) {
    const text = (series) => significant(series.score);
    columns.push({ title: data.metric, key: "score", text, order: (a, b) => a.rank - b.rank });
  }
  if (data.series.some((series) => series.volume !== null)) {
    const text = (series) => (series.volume === null ? "–" : `${number(100 * series.volume, 1)}%`);
    columns.push({ title: "share of error", key: "volume", text, order: (a, b) => b.volume - a.volume });
  }
  if (scoredCount && data.baseline) {
    const text = (series) => gainText(series.gain);
    columns.push({ title: `vs ${data.baseline.replaceAll("_", " ")}`, key: "gain", text, order: (a, b) => a.gain - b.gain });
  }
  const mean = (series) => unpack(data.arrays[series.forecast[0]]).reduce((a, b) => a + b) / data.horizon;
  columns.push({ title: "mean forecast", key: "printed", text: (series) => number(mean(series), series.decimals) });
  let [sorting, direction, matches] = [columns[scoredCount ? 1 : 0], 1, []];
  const drill = data.hierarchy && new Drill(byId("drill"), data.series, data.hierarchy, startOver);

  function startOver() {
    query.value = "";
    list();
    choose(0);
  }

  function choose(place, remembers = true) {
    while (body.rows.length <= place) addRows();
    view(matches[place]);
    drill?.offer(shown);
    markChosen();
    byId("link").href = linkTo(shown);
    if (remembers && window === top) history.replaceState(null, "", linkTo(shown));
  }

  /** Show the series that the address names. Returns whether there is one. */
  function followLink() {
    const id = new URLSearchParams(location.hash.slice(1)).get("series");
    const linked = data.series.find((series) => series.id === id);
    if (!linked) return false;
    query.value = "";
    drill?.reveal(linked);
    list();
    choose(matches.indexOf(linked));
    const row = body.rows[matches.indexOf(linked)];
    byId("rows").scrollTop = row.offsetTop - body.offsetTop;
    return true;
  }

  // Phones hide scroll bars, so nothing else shows that the list goes on.
  function countBelow() {
    const edge = byId("rows").getBoundingClientRect().bottom + 1;
    const above = [...body.rows].filter((row) => row.getBoundingClientRect().bottom <= edge).length;
    byId("below").textContent = above < matches.length ? `↓ ${number(matches.length - above)} more` : "";
  }

  // One row at a time is a tab stop, and the arrow keys move between them.
  function markChosen() {
    const chosen = matches.indexOf(shown);
    const stop = chosen < body.rows.length ? Math.max(chosen, 0) : 0;
    [...body.rows].forEach((row, place) => {
      row.setAttribute("aria-current", place === chosen);
      row.querySelector("button").tabIndex = place === stop ? 0 : -1;
    });
  }

  function addRows(count = ROWS_AT_ONCE) {
    for (const series of matches.slice(body.rows.length, body.rows.length + count)) {
      const name = element("td", {}, element("button", { type: "button" }, series.id));
      const cells = columns.slice(1).map(({ key, text }) => {
        const worse = key === "gain" && series.gain <= -0.005;
        return element("td", { class: worse ? "worse" : key }, text(series));
      });
      body.append(element("tr", {}, name, ...cells));
    }
    byId("more").hidden = body.rows.length === matches.length;
    markChosen();
    countBelow();
  }

  function list(isPrinted = false) {
    const wanted = query.value.trim().toLowerCase();
    const words = wanted.split(/\s+/);
    const scope = wanted || isPrinted ? null : drill?.scope;
    const exact = (series) => series.id.toLowerCase() === wanted || series === scope?.whole;
    const blank = (series) => series[sorting.key] === null;
    matches = (scope ? [scope.whole, ...scope.parts] : data.series)
      .filter((series) => words.every((word) => series.id.toLowerCase().includes(word)))
      .sort((a, b) => exact(b) - exact(a) || blank(a) - blank(b) || direction * sorting.order(a, b));
    body.replaceChildren();
    addRows(isPrinted ? Infinity : ROWS_AT_ONCE);
    byId("rows").scrollTop = 0;
    for (const column of columns) {
      const falling = (direction < 0) !== (column.key === "volume" || (column.key === "score" && !data.higherIsBetter));
      const state = column !== sorting ? "none" : falling ? "descending" : "ascending";
      column.header.setAttribute("aria-sort", state);
    }
    const order = sorting.key ? `${direction > 0 ? "worst" : "best"} first` : "by name";
    const share = wanted || scope ? `${number(matches.length)} of ` : "";
    const worse = matches.filter((series) => series.gain <= -0.005).length;
    const behind = worse ? ` ${number(worse)} did worse than ${data.baseline}.` : "";
    byId("found").textContent = matches.length
      ? `${share}${number(data.series.length)} series, ${order}.${behind}`
      : "No series matches.";
  }

  function focusRow(place) {
    if (place < 0) return query.focus();
    if (place >= matches.length) return;
    choose(place);
    body.rows[place].querySelector("button").focus();
  }

  for (const column of columns) {
    const button = element("button", { type: "button" }, column.title);
    button.addEventListener("click", () => {
      [sorting, direction] = [column, column === sorting ? -direction : 1];
      list();
    });
    column.header = byId("rows").querySelector("thead tr").appendChild(element("th", { class: column.key ?? "" }, button));
  }
  query.addEventListener("input", () => {
    list();
    if (matches.length) choose(0);
  });
  query.addEventListener("keydown", (event) => {
    if (event.key !== "ArrowDown" && event.key !== "Enter") return;
    event.preventDefault();
    focusRow(0);
  });
  body.addEventListener("click", (event) => {
    choose(event.target.closest("tr").sectionRowIndex);
  });
  body.addEventListener("keydown", (event) => {
    const by = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!by) return;
    event.preventDefault();
    focusRow(event.target.closest("tr").sectionRowIndex + by);
  });
  byId("more").addEventListener("click", () => addRows());
  byId("rows").addEventListener("scroll", countBelow);
  new ResizeObserver(countBelow).observe(byId("rows"));
  addEventListener("beforeprint", () => list(true));
  addEventListener("afterprint", () => list());
  addEventListener("hashchange", () => followLink() && byId("viewer").scrollIntoView());
  // The address of a frame is of no use to anyone else.
  byId("link").hidden = window !== top;
  if (followLink()) return;
  list();
  choose(0, false);
}

byId("viewer").hidden = false;
byId("zoom-in").addEventListener("click", () => chart.zoom(0.5));
byId("zoom-out").addEventListener("click", () => chart.zoom(2));
byId("zoom-recent").addEventListener("click", () => chart.reset());
byId("zoom-all").addEventListener("click", () => chart.setRange(0, Infinity));
if (data.series.length > 1) startFinder();
else view(data.series[0]);
byId("static").remove();

// Charts that share a time axis, with zoom and hover.
//
// A panel is {title, height, lines, bands, bars}. Each line has a name, a colour, and `values` that
// are aligned with the times. It may be joined to a point `from`: [place, value]. A band has `low`
// and `high` in place of values.

const MARGIN = { right: 10, top: 22, bottom: 24 };
const FEWEST_SHOWN = 4;
const LETTER = 7; // a generous width, in pixels

class TimeChart {
  constructor(frame) {
    this.frame = frame;
    this.plot = frame.querySelector("#plot");
    this.tip = frame.querySelector("#tip");
    this.cursor = null;
    this.dragStart = null;
    this.listen();
  }

  /** `regions` are [first place, last place, label]. `home` is the first place shown at first. */
  show({ times, unit, label }, panels, regions, home) {
    Object.assign(this, { times, unit, label, panels, regions, home, cursor: null });
    this.reset();
  }

  reset() {
    this.setRange(this.home, Infinity);
  }

  setRange(first, last) {
    const end = this.times.length - 1;
    this.last = Math.min(Math.max(last, Math.max(first, 0) + FEWEST_SHOWN - 1), end);
    this.first = Math.max(Math.min(first, this.last - FEWEST_SHOWN + 1), 0);
    this.draw();
  }

  /** About the cursor, or else the right edge, where the forecast is. */
  zoom(factor) {
    const centre = this.cursor ?? this.last;
    const span = Math.max(Math.round((this.last - this.first) * factor), FEWEST_SHOWN - 1);
    const wanted = Math.round(centre - (centre - this.first) * factor);
    const first = Math.max(Math.min(wanted, this.times.length - 1 - span), 0);
    this.setRange(first, first + span);
  }

  draw() {
    const { times, first, last } = this;
    this.width = this.plot.clientWidth;
    const limits = this.panels.map((panel) => this.limits(panel));
    const heights = this.panels.map(({ height }) => Math.min(height, 0.75 * this.width));
    const ticks = limits.map(([low, high], k) =>
      numberTicks(low, high, Math.max(heights[k] / 40 - 0.8, 1)),
    );
    this.left = 12 + LETTER * Math.max(2, ...ticks.flat().map(([, text]) => text.length));
    const right = this.width - MARGIN.right;
    const pad = (times[last] - times[first]) / (last - first) / 2 || 1;
    const [start, end] = [times[first] - pad, times[last] + Math.max(pad, (times[last] - times[first]) / 40)];
    this.x = (time) => this.left + ((time - start) / (end - start)) * (right - this.left);

    const svg = shape("svg", { width: this.width, "aria-hidden": true });
    const dates = timeTicks(start, end, Math.max((right - this.left) / 85, 3), this.unit);
    let top = 0;
    this.panels.forEach((panel, k) => {
      const [low, high] = limits[k];
      const height = heights[k];
      if (panel.title) top += this.drawTitle(svg, panel, top + MARGIN.top - 6);
      const [upper, lower] = [top + MARGIN.top, top + height - MARGIN.bottom];
      panel.y = (value) => lower - ((value - low) / (high - low)) * (lower - upper);
      this.drawRegions(svg, upper, lower, k === 0);
      for (const [value, text] of ticks[k]) {
        const y = panel.y(value);
        svg.append(
          shape("path", { class: "grid", d: `M${this.left},${y}H${right}` }),
          shape("text", { x: this.left - 6, y: y + 4, "text-anchor": "end" }, text),
        );
      }
      svg.append(shape("path", { class: "axis", d: `M${this.left},${lower}H${right}` }));
      for (const [time, text] of dates) {
        const half = (LETTER * text.length) / 2;
        const x = Math.max(Math.min(this.x(time), this.width - half), half);
        svg.append(
          shape("path", { class: "axis", d: `M${this.x(time)},${lower}v4` }),
          shape("text", { class: "time", x, y: lower + 17, "text-anchor": "middle" }, text),
        );
      }
      if (panel.bars) this.drawBars(svg, panel);
      else this.drawLines(svg, panel);
      top += height;
    });
    this.height = top;
    filled(svg, { height: top, viewBox: `0 0 ${this.width} ${top}` }, []);
    this.overlay = svg.appendChild(shape("g"));
    this.plot.replaceChildren(svg);
    this.point(this.cursor >= first && this.cursor <= last ? this.cursor : null);
  }

  /** With the key to its colours, in as many rows as that needs. Returns the added height. */
  drawTitle(svg, { title, lines }, y) {
    svg.append(shape("text", { class: "title", x: this.left, y }, title));
    let [x, added] = [this.left + LETTER * title.length + 10, 0];
    for (const { name, color } of lines.filter((line) => !title.startsWith(line.name))) {
      const width = LETTER * name.length + 22;
      if (x + width > this.width) [x, added] = [this.left, added + 16];
      svg.append(shape("text", { x, y: y + added }, shape("tspan", { fill: color }, "■ "), name));
      x += width;
    }
    return added;
  }

  limits(panel) {
    const bounds = (panel.bands ?? []).flatMap((band) => [band.low, band.high]);
    const arrays = [...panel.lines.filter((l) => !l.hidden).map((l) => l.values), ...bounds];
    let [low, high] = [Infinity, -Infinity];
    for (let place = this.first; place <= this.last; place++) {
      let values = arrays.map((array) => array[place]).filter(Number.isFinite);
      if (panel.bars) {
        const total = (side) => values.reduce((sum, value) => sum + side(value, 0), 0);
        values = [total(Math.min), total(Math.max)];
      }
      low = Math.min(low, ...values);
      high = Math.max(high, ...values);
    }
    if (low > high) return [0, 1];
    const flat = high - low <= 1e-12 * Math.abs(high);
    const margin = flat ? 0.05 * Math.abs(high) || 1 : 0.05 * (high - low);
    return [low >= 0 ? Math.max(low - margin, 0) : low - margin, high + margin];
  }

  drawRegions(svg, upper, lower, labelled) {
    const { times } = this;
    const edge = (place) => {
      if (place <= this.first) return this.left;
      if (place > this.last) return this.width - MARGIN.right;
      return this.x((times[place - 1] + times[place]) / 2);
    };
    for (const [first, last, label] of this.regions) {
      const [x, width] = [edge(first), edge(last + 1) - edge(first)];
      if (width <= 0) continue;
      svg.append(shape("rect", { class: label, x, width, y: upper, height: lower - upper }));
      if (labelled && width > 6 * label.length) {
        const at = { x: x + width / 2, y: upper - 6, "text-anchor": "middle" };
        svg.append(shape("text", at, label));
      }
    }
  }

  /** The stretches without a gap, each as a list of "x,y". */
  stretches(values, y) {
    const all = [[]];
    for (let place = this.first; place <= this.last; place++) {
      if (Number.isFinite(values[place])) {
        all.at(-1).push(`${this.x(this.times[place]).toFixed(1)},${y(values[place]).toFixed(1)}`);
      } else if (all.at(-1).length) all.push([]);
    }
    return all.filter((stretch) => stretch.length);
  }

  drawLines(svg, { bands = [], lines, y }) {
    for (const band of [...bands].reverse()) {
      const [low, high] = [band.low, band.high].map((side) => this.stretches(side, y).flat());
      if (!low.length) continue;
      const d = `M${[...low, ...high.reverse()].join(" ")}Z`;
      const outline = { stroke: band.color, "stroke-width": low.length > 1 ? 0 : 10 };
      svg.append(shape("path", { class: "band", d, fill: band.color, ...outline }));
    }
    const sparse = this.last - this.first < this.width / 24;
    for (const line of lines.filter((each) => !each.hidden)) {
      const stretches = this.stretches(line.values, y);
      const width = line.width ?? 1.4;
      const dots = stretches.filter((each) => sparse || each.length === 1).flat();
      const style = { class: "line", stroke: line.color };
      const [place, value] = line.from ?? [];
      if (place >= this.first && stretches.length && Number.isFinite(value)) {
        const d = `M${this.x(this.times[place])},${y(value)} ${stretches[0][0]}`;
        svg.append(shape("path", { ...style, d, opacity: 0.5 }));
      }
      svg.append(
        shape("path", {
          ...style,
          d: stretches.map((each) => `M${each.join(" ")}`).join(""),
          "data-name": line.name,
          "stroke-width": width,
          "stroke-dasharray": line.dashed ? "4 4" : "none",
        }),
        shape("path", { ...style, d: dots.map((at) => `M${at}h0`).join(""), "stroke-width": width + 3 }),
      );
    }
  }

  drawBars(svg, { lines, y }) {
    const width = Math.max((0.7 * (this.width - this.left)) / (this.last - this.first + 1), 1);
    const paths = lines.map(() => "");
    for (let place = this.first; place <= this.last; place++) {
      const ends = [0, 0];
      lines.forEach(({ values }, k) => {
        if (!values[place]) return;
        const side = +(values[place] > 0);
        paths[k] += `M${this.x(this.times[place])},${y(ends[side])}`;
        paths[k] += `V${y((ends[side] += values[place]))}`;
      });
    }
    lines.forEach(({ name, color }, k) => {
      const style = { stroke: color, "stroke-width": Math.min(width, 40), "data-name": name };
      svg.append(shape("path", { d: paths[k], ...style }));
    });
  }

  /** Puts the cursor on a place, or with null hides it. */
  point(place, pointerY = 0) {
    this.cursor = place;
    this.overlay.replaceChildren();
    this.tip.replaceChildren();
    if (place === null) return;
    const x = this.x(this.times[place]);
    this.overlay.append(shape("path", { class: "cursor", d: `M${x},${MARGIN.top}V${this.height}` }));
    const rows = [];
    const row = ({ name, color }, text) =>
      rows.push(element("div", {}, swatch(color), element("span", {}, name), element("b", {}, text)));
    for (const panel of this.panels) {
      for (const line of panel.lines) {
        const value = line.values[place];
        if (line.hidden || !Number.isFinite(value)) continue;
        row(line, number(value, line.decimals));
        const dot = { cx: x, cy: panel.y(value), r: 3.5, fill: line.color };
        if (!panel.bars) this.overlay.append(shape("circle", dot));
      }
      for (const band of panel.bands ?? []) {
        const ends = [band.low[place], band.high[place]];
        if (ends.every(Number.isFinite)) row(band, ends.map((v) => number(v, band.decimals)).join(" to "));
      }
    }
    const time = element("strong", {}, this.label(place));
    this.tip.append(time, ...(rows.length ? rows : [element("div", {}, "no value")]));
    const left = x > this.width / 2 ? x - 12 - this.tip.offsetWidth : x + 12;
    const top = Math.min(pointerY - 20, this.height - this.tip.offsetHeight);
    this.tip.style.left = `${Math.max(Math.min(left, this.width - this.tip.offsetWidth), 0)}px`;
    this.tip.style.top = `${Math.max(top, MARGIN.top)}px`;
  }

  nearest(event) {
    const x = event.clientX - this.plot.getBoundingClientRect().left;
    const distance = (place) => Math.abs(this.x(this.times[place]) - x);
    let best = this.first;
    for (let place = best + 1; place <= this.last; place++) {
      if (distance(place) < distance(best)) best = place;
    }
    return best;
  }

  /** Moves the cursor, and pans if it leaves the view. */
  step(to) {
    const place = Math.max(Math.min(to, this.times.length - 1), 0);
    const shift = Math.min(place - this.first, 0) + Math.max(place - this.last, 0);
    if (shift) this.setRange(this.first + shift, this.last + shift);
    this.point(place);
  }

  listen() {
    const on = (type, handler) => this.frame.addEventListener(type, handler);
    const follow = (event) =>
      this.point(this.nearest(event), event.clientY - this.plot.getBoundingClientRect().top);
    on("pointerdown", (event) => {
      follow(event);
      // A finger that slides reads values; the buttons zoom.
      if (event.pointerType === "touch" || event.button) return;
      this.dragStart = this.cursor;
      this.frame.setPointerCapture(event.pointerId);
    });
    on("pointermove", (event) => {
      follow(event);
      if (this.dragStart === null) return;
      const [a, b] = [this.dragStart, this.cursor].map((place) => this.x(this.times[place]));
      const box = { x: Math.min(a, b), width: Math.abs(a - b), height: this.height };
      this.overlay.append(shape("rect", { class: "selection", ...box }));
    });
    on("pointerup", (event) => {
      const [a, b] = [this.dragStart, this.nearest(event)];
      this.dragStart = null;
      if (a === null || Math.abs(this.x(this.times[a]) - this.x(this.times[b])) < 8) return;
      this.setRange(Math.min(a, b), Math.max(a, b));
    });
    on("pointercancel", () => (this.dragStart = null));
    on("pointerleave", (event) => event.pointerType === "touch" || this.point(null));
    on("blur", () => this.point(null));
    on("dblclick", () => this.reset());
    on("keydown", (event) => {
      const stride = event.shiftKey ? 10 : 1;
      const move = (by) => this.step(this.cursor === null ? this.last : this.cursor + by);
      const action = {
        ArrowLeft: () => move(-stride),
        ArrowRight: () => move(stride),
        Home: () => this.step(0),
        End: () => this.step(Infinity),
        "+": () => this.zoom(0.5),
        "=": () => this.zoom(0.5),
        "-": () => this.zoom(2),
        0: () => this.reset(),
        Escape: () => this.point(null),
      }[event.key];
      if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      action();
    });
    new ResizeObserver(() => {
      if (this.times && this.plot.clientWidth !== this.width) this.draw();
    }).observe(this.frame);
  }
}

function swatch(color, kind = "") {
  return element("i", { class: `swatch ${kind}`, style: `color:${color}` });
}

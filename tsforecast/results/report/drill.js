// The way down a hierarchy and back: it decides which series the list shows.

class Drill {
  /** `paths` has a row for each bottom series: its place in `series` at each level. */
  constructor(container, series, { keys, paths }, onChange) {
    Object.assign(this, { container, series, keys, paths, onChange });
    const total = series[paths[0][0]];
    this.trail = [this.splits(total)[0]];
  }

  /** The aggregate and the parts that are listed, or null for every series. */
  get scope() {
    return this.trail.at(-1);
  }

  /** The ways to split a series by as few further keys as possible. */
  splits(whole) {
    const place = this.series.indexOf(whole);
    const below = this.paths.filter((path) => path.includes(place));
    if (!below.length) return []; // it has yet to be launched
    const level = below[0].indexOf(place);
    const refines = (finer, coarser) =>
      finer > coarser && this.keys[coarser].every((key) => this.keys[finer].includes(key));
    const finer = [...this.keys.keys()].filter((other) => refines(other, level));
    return finer
      .filter((other) => !finer.some((between) => refines(other, between)))
      .map((other) => ({
        whole,
        by: this.keys[other].filter((key) => !this.keys[level].includes(key)).join(", ") || "series",
        parts: [...new Set(below.map((path) => this.series[path[other]]))],
      }));
  }

  /** List every series, unless this one is listed already. */
  reveal(series) {
    if (this.scope && ![this.scope.whole, ...this.scope.parts].includes(series)) this.trail.push(null);
  }

  /** Show the buttons that lead on from the chosen series. */
  offer(chosen) {
    const isListed = (split) => split.whole === this.scope?.whole && split.by === this.scope.by;
    const buttons = this.splits(chosen)
      .filter((split) => !isListed(split))
      .map((split) => this.button(`Split by ${split.by}`, [...this.trail, split]));
    if (this.trail.length > 1) buttons.push(this.button("Back", this.trail.slice(0, -1)));
    if (this.scope) buttons.push(this.button("List all", [...this.trail, null]));
    this.container.replaceChildren(...buttons);
  }

  button(text, trail) {
    const button = element("button", { type: "button" }, text);
    button.addEventListener("click", () => {
      this.trail = trail;
      this.onChange();
      this.container.querySelector("button").focus(); // the one that had it is gone
    });
    return button;
  }
}

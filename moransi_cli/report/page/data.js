// Reading what content.py wrote. A place is an index into the columns of one map.

const DATA = JSON.parse(document.getElementById("data").textContent);
const ARRAY_TYPES = { f4: Float32Array, f8: Float64Array, i4: Int32Array, u1: Uint8Array };
const MISSING = "–";
const MAX_DECIMALS = 8;

/** A list of texts or numbers. Numbers are decoded when they are first needed. */
function column(position) {
  const stored = DATA.columns[position];
  if (stored.kind) {
    const text = atob(stored.base64);
    const bytes = new Uint8Array(text.length);
    for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
    DATA.columns[position] = new ARRAY_TYPES[stored.kind](bytes.buffer);
  }
  return DATA.columns[position];
}

/** One variable in one group, with its classes at the chosen level and the user's selection. */
class Places {
  constructor(map, level) {
    this.map = map;
    this.shapes = column(map.shapes);
    this.count = this.shapes.length;
    this.selected = new Uint8Array(this.count);
    this.hasSelection = false;
    this.setLevel(level);
  }

  setLevel(level) {
    this.level = this.map.levels[level];
    this.classes = column(this.map.patterns).map((pattern) => this.level.classes[pattern]);
    this.layers = null;
  }

  where(holds) {
    const places = [];
    for (let place = 0; place < this.count; place++) if (holds(place)) places.push(place);
    return places;
  }

  select(places, keepOthers) {
    if (!keepOthers) this.selected.fill(0);
    for (const place of places) this.selected[place] = 1;
    this.hasSelection = this.selected.includes(1);
    this.layers = null;
  }

  /** Groups of places that look alike, in the order of painting. Under a selection, the other places fade. */
  paintingOrder() {
    if (this.layers) return this.layers;
    const members = [0, 1].map(() => DATA.paintingOrder.map(() => []));
    const position = Object.fromEntries(DATA.paintingOrder.map((code, k) => [code, k]));
    for (let place = 0; place < this.count; place++) {
      members[this.selected[place]][position[this.classes[place]]].push(place);
    }
    this.layers = members.flatMap((byClass, selected) =>
      byClass.map((places, k) => ({
        ...DATA.styles[DATA.paintingOrder[k]],
        isSelected: selected === 1,
        isFaded: this.hasSelection && selected === 0,
        places,
      })),
    );
    return this.layers;
  }

  name(place) {
    const label = this.map.labels === null ? "" : column(this.map.labels)[place].trim();
    return label || `Row ${column(this.map.rows)[place]}`;
  }

  legendEntry(place) {
    return this.level.legend.find((entry) => entry.code === this.classes[place]);
  }

  /** Pairs of a heading and a text. */
  figures(place) {
    const p = column(this.map.p)[place];
    return [
      ...this.map.figures.map((figure) => [figure.name, formatNumber(column(figure.column)[place], figure.decimals)]),
      ["p-value", p < 0.00001 ? "< 0.00001" : Number.isNaN(p) ? MISSING : p.toFixed(5)],
    ];
  }
}

function formatNumber(value, decimals) {
  if (!Number.isFinite(value)) return MISSING;
  return decimals > MAX_DECIMALS ? value.toExponential(3) : value.toFixed(decimals);
}

function formatCount(count) {
  return count.toLocaleString("en-US");
}

// The controls, the legend, the tooltip and the list, and how they are linked to the two plots.

const MAX_LISTED = 500;
const TOOLTIP_GAP = 16; // Pixels.
const INSTRUCTIONS =
  "Point at a place to see its figures. To select places, click or drag in either plot, or click a class in the " +
  "legend. Hold Shift to add to the selection. Turn the mouse wheel to zoom.";

const byId = (id) => document.getElementById(id);

/** Text among the children stays text, whatever it holds. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function swatch(code) {
  const { color, outline } = DATA.styles[code];
  return element("span", { className: "swatch", style: `background: ${color}; border-color: ${outline ?? color}` });
}

class Page {
  constructor() {
    const events = {
      select: (places, keepOthers) => this.select(places, keepOthers),
      hover: (place, event) => this.hover(place, event),
      isPanning: () => document.body.classList.contains("panning"),
    };
    this.plots = [new MapPlot(byId("map"), events), new ScatterPlot(byId("scatter"), events)];
    this.choosers = DATA.choices.map((name, k) => this.addChooser(name, k));

    this.slider = Object.assign(byId("level"), { max: DATA.levels.length - 1, value: DATA.firstLevel });
    this.slider.oninput = () => {
      this.places.setLevel(this.slider.valueAsNumber);
      this.showLegend();
      this.showPlaces();
    };
    byId("select").onclick = () => this.setPanning(false);
    byId("pan").onclick = () => this.setPanning(true);
    byId("clear").onclick = () => this.select([]);
    document.onkeydown = (event) => event.key === "Escape" && this.select([]);
    document.onscroll = () => (byId("tooltip").hidden = true);
    this.showMap(DATA.maps[0]);
  }

  setPanning(isPanning) {
    document.body.classList.toggle("panning", isPanning);
    byId("pan").setAttribute("aria-pressed", isPanning);
    byId("select").setAttribute("aria-pressed", !isPanning);
  }

  // ---- Stepping through variables and groups

  /** A menu with buttons for the previous and the next entry. It is hidden if all maps agree in choice `k`. */
  addChooser(name, k) {
    const values = [...new Set(DATA.maps.map((map) => map.choices[k]))];
    const menu = element("select", { id: `choice-${k}` }, ...values.map((value) => new Option(value)));
    const [previous, next] = [
      ["‹", "Previous"],
      ["›", "Next"],
    ].map(([sign, word]) => {
      const button = element("button", {}, sign);
      button.setAttribute("aria-label", `${word} ${name}`);
      return button;
    });
    menu.onchange = () => this.choose(k, values[menu.selectedIndex]);
    previous.onclick = () => this.choose(k, values[menu.selectedIndex - 1]);
    next.onclick = () => this.choose(k, values[menu.selectedIndex + 1]);
    const label = element("label", { htmlFor: menu.id }, name);
    const row = element("div", { className: "row joined" }, previous, menu, next);
    byId("choices").append(element("div", { className: "control", hidden: values.length < 2 }, label, row));
    return (map) => {
      menu.selectedIndex = values.indexOf(map.choices[k]);
      previous.disabled = menu.selectedIndex === 0;
      next.disabled = menu.selectedIndex === values.length - 1;
    };
  }

  /** A variable may have no test in some group, so the other choices stay only as far as they can. */
  choose(k, value) {
    const present = this.places.map.choices;
    const agreement = (map) => map.choices.filter((choice, other) => choice === present[other]).length;
    const candidates = DATA.maps.filter((map) => map.choices[k] === value);
    this.showMap(candidates.reduce((best, map) => (agreement(map) > agreement(best) ? map : best)));
  }

  /** The selection carries over to the same rows or, in another group, to the same shapes. */
  showMap(map) {
    const before = this.places;
    const places = (this.places = new Places(map, this.slider.valueAsNumber));
    if (before?.hasSelection) {
      const key = before.map.rows === map.rows ? "rows" : "shapes";
      const selected = new Set(column(before.map[key]).filter((_, place) => before.selected[place]));
      places.select(places.where((place) => selected.has(column(map[key])[place])));
    }
    for (const plot of this.plots) plot.setPlaces(places);
    for (const showChoice of this.choosers) showChoice(map);
    byId("heading").textContent = map.heading;
    const notices = [...DATA.warnings.map((text) => `Warning: ${text}`), ...map.omissions];
    byId("notices").replaceChildren(...notices.map((text) => element("p", { className: "notice" }, text)));
    byId("lines").replaceChildren(...map.lines.map((text) => element("p", {}, `${text}.`)));
    this.showLegend();
    this.showPlaces();
  }

  // ---- What is shown

  showLegend() {
    const { places } = this;
    const level = String(DATA.levels[this.slider.valueAsNumber]);
    byId("level-text").textContent = level;
    this.slider.setAttribute("aria-valuetext", level);
    byId("criterion").textContent = places.level.criterion;
    const buttons = places.level.legend.map(({ code, name, count }) => {
      const onclick = (event) =>
        this.select(
          places.where((place) => places.classes[place] === code),
          event.shiftKey,
        );
      const parts = [
        swatch(code),
        element("span", { className: "name" }, name),
        element("span", { className: "count" }, `(${formatCount(count)})`),
      ];
      return element("button", { title: "Select these places", onclick }, ...parts);
    });
    byId("legend").replaceChildren(...buttons);
  }

  /** A slider sends events faster than a large map is painted, so the plots wait for the next frame. */
  showPlaces() {
    byId("tooltip").hidden = true;
    this.showList();
    for (const plot of this.plots) plot.hovered = -1;
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.plots.forEach((plot) => plot.paint()));
  }

  showList() {
    const { places } = this;
    const selected = places.where((place) => places.selected[place]);
    byId("list").hidden = byId("clear").hidden = !selected.length;
    const count = `${formatCount(selected.length)} of ${formatCount(places.count)} places selected.`;
    const limit = selected.length > MAX_LISTED ? ` The first ${MAX_LISTED} are listed.` : "";
    byId("status").textContent = selected.length ? count + limit : INSTRUCTIONS;

    const headings = ["Place", ...places.figures(0).map(([heading]) => heading), "Class"];
    document
      .querySelector("#list thead")
      .replaceChildren(element("tr", {}, ...headings.map((text) => element("th", {}, text))));
    document
      .querySelector("#list tbody")
      .replaceChildren(...selected.slice(0, MAX_LISTED).map((place) => this.listRow(place)));
  }

  listRow(place) {
    const { code, name } = this.places.legendEntry(place);
    const texts = [this.places.name(place), ...this.places.figures(place).map(([, text]) => text)];
    const cells = [...texts.map((text) => element("td", {}, text)), element("td", {}, swatch(code), ` ${name}`)];
    return element("tr", { onpointerenter: () => this.hover(place), onpointerleave: () => this.hover(-1) }, ...cells);
  }

  select(places, keepOthers = false) {
    this.places.select(places, keepOthers);
    this.showPlaces();
  }

  /** Mark a place in both plots. With the pointer's `event`, show its figures too. */
  hover(place, event) {
    for (const plot of this.plots) plot.markHovered(place);
    const tooltip = byId("tooltip");
    tooltip.hidden = place < 0 || !event;
    if (tooltip.hidden) return;

    const { code, name } = this.places.legendEntry(place);
    const figures = this.places
      .figures(place)
      .flatMap(([heading, text]) => [element("dt", {}, heading), element("dd", {}, text)]);
    tooltip.replaceChildren(
      element("strong", {}, this.places.name(place)),
      element("p", {}, swatch(code), ` ${name}`),
      element("dl", {}, ...figures),
    );
    const beside = (at, size, room) =>
      Math.max(0, at + TOOLTIP_GAP + size < room ? at + TOOLTIP_GAP : at - TOOLTIP_GAP - size);
    tooltip.style.left = `${beside(event.clientX, tooltip.offsetWidth, document.documentElement.clientWidth)}px`;
    tooltip.style.top = `${beside(event.clientY, tooltip.offsetHeight, innerHeight)}px`;
  }
}

const page = new Page();

// What the map and the scatter plot share: zooming, panning, selecting, hovering, and drawing dots.

const INK = "#222222";
const GUIDE = "#777777";
const FADED_SHARE = 0.2; // What is left of a faded color. The rest is a very light gray.
const FADED_GRAY = 242;
const MIN_ZOOM = 1;
const MAX_ZOOM = 5000;
const BUTTON_ZOOM = 1.8;
const PAUSE_BEFORE_PAINTING = 120; // Milliseconds. Until then, a zoom only stretches the last painting.
const MAX_ROUND_DOTS = 10000; // More dots in view are drawn as squares, which is much faster.
// Pixels.
const MIN_DRAG = 4;
const DOT_REACH = 4; // How far beside a dot the pointer still finds it.

/** A color as it looks when it is faded. It stays opaque, so that many faded dots do not add up. */
function faded(color) {
  const mixed = channels(color).map((value) => Math.round(FADED_SHARE * value + (1 - FADED_SHARE) * FADED_GRAY));
  return `#${mixed.map((value) => value.toString(16)).join("")}`;
}

/** Red, green and blue of a color such as #b2182b. */
function channels(color) {
  return [1, 3, 5].map((at) => parseInt(color.slice(at, at + 2), 16));
}

/** The smallest box around the points; null if there are none. */
function boundingBox(xs, ys) {
  const box = { left: Infinity, right: -Infinity, bottom: Infinity, top: -Infinity };
  for (const x of xs) {
    if (x < box.left) box.left = x;
    if (x > box.right) box.right = x;
  }
  for (const y of ys) {
    if (y < box.bottom) box.bottom = y;
    if (y > box.top) box.top = y;
  }
  return box.left <= box.right ? box : null;
}

/**
 * A subclass sets `x` and `y`, the dots of the places (NaN for none), and `bounds`, the box to show at first. It has
 * `margins`, `fullScale()` and `dotRadius()`. `events` has `select(places, keepOthers)`, `hover(place, event)` and
 * `isPanning()`.
 */
class Plot {
  constructor(section, events) {
    this.events = events;
    this.heading = section.querySelector("h2");
    this.canvas = section.querySelector("canvas");
    this.painting = document.createElement("canvas"); // The places alone, without what follows the pointer.
    this.hovered = -1;
    this.drag = null;

    section.querySelector(".zoom-in").onclick = () => this.zoomAt(BUTTON_ZOOM, this.area.middle);
    section.querySelector(".zoom-out").onclick = () => this.zoomAt(1 / BUTTON_ZOOM, this.area.middle);
    section.querySelector(".reset").onclick = () => {
      this.resetZoom();
      this.paint();
    };
    this.canvas.addEventListener("wheel", (event) => this.onWheel(event), { passive: false });
    this.canvas.onpointerdown = (event) => this.onPointerDown(event);
    this.canvas.onpointermove = (event) => this.onPointerMove(event);
    this.canvas.onpointerup = (event) => this.onPointerUp(event);
    this.canvas.onpointercancel = () => this.endDrag();
    this.canvas.onpointerleave = (event) => event.pointerType === "touch" || events.hover(-1);
    new ResizeObserver(() => this.hasOtherSize() && this.paint()).observe(this.canvas);
  }

  // ---- From the data to the screen

  resetZoom() {
    const { left, right, bottom, top } = this.bounds;
    this.zoom = 1;
    this.center = { x: (left + right) / 2, y: (bottom + top) / 2 };
  }

  /** The part of the canvas that shows places, in pixels. */
  get area() {
    const { left, top } = this.margins;
    const width = Math.max(1, this.canvas.clientWidth - left - this.margins.right);
    const height = Math.max(1, this.canvas.clientHeight - top - this.margins.bottom);
    return { left, top, width, height, middle: { x: left + width / 2, y: top + height / 2 } };
  }

  /** The pixel of a point (x, y) is (x0 + kx x, y0 + ky y). */
  get view() {
    const { middle } = this.area;
    const scale = this.fullScale();
    const kx = this.zoom * scale.x;
    const ky = -this.zoom * scale.y;
    return { kx, ky, x0: middle.x - kx * this.center.x, y0: middle.y - ky * this.center.y };
  }

  toData(pixel) {
    const { kx, ky, x0, y0 } = this.view;
    return { x: (pixel.x - x0) / kx, y: (pixel.y - y0) / ky };
  }

  /** The box of the data between two pixels. */
  boxBetween(one, other) {
    const [a, b] = [this.toData(one), this.toData(other)];
    return boundingBox([a.x, b.x], [a.y, b.y]);
  }

  visibleBox(padding = 0) {
    const { left, top, width, height } = this.area;
    return this.boxBetween(
      { x: left - padding, y: top - padding },
      { x: left + width + padding, y: top + height + padding },
    );
  }

  // ---- Finding places

  hasDotIn(place, box) {
    const x = this.x[place];
    const y = this.y[place];
    return x >= box.left && x <= box.right && y >= box.bottom && y <= box.top;
  }

  placesIn(box) {
    return this.places.where((place) => this.hasDotIn(place, box));
  }

  /** The place with the nearest dot, or -1. */
  placeAt(pixel) {
    const { kx, ky, x0, y0 } = this.view;
    let found = -1;
    let least = (this.dotRadius() + DOT_REACH) ** 2;
    for (let place = 0; place < this.places.count; place++) {
      const squared = (x0 + kx * this.x[place] - pixel.x) ** 2 + (y0 + ky * this.y[place] - pixel.y) ** 2;
      if (squared < least) [found, least] = [place, squared];
    }
    return found;
  }

  // ---- Drawing

  hasOtherSize() {
    const size = this.canvas.getBoundingClientRect();
    return this.paintedSize && (size.width !== this.paintedSize.width || size.height !== this.paintedSize.height);
  }

  /** Draw all places anew. */
  paint() {
    clearTimeout(this.paintTimer);
    this.paintedSize = this.canvas.getBoundingClientRect();
    for (const canvas of [this.canvas, this.painting]) {
      canvas.width = Math.max(1, Math.round(this.canvas.clientWidth * devicePixelRatio));
      canvas.height = Math.max(1, Math.round(this.canvas.clientHeight * devicePixelRatio));
    }
    // This setting keeps the canvas off the graphics card, which is slow at very many small shapes.
    const context = this.painting.getContext("2d", { willReadFrequently: true });
    context.scale(devicePixelRatio, devicePixelRatio);
    context.lineJoin = "round";
    this.paintedView = this.view;
    this.paintPlaces(context);
    this.show();
  }

  paintPlaces(context) {
    const { kx, ky, x0, y0 } = this.view;
    const radius = this.dotRadius();
    const box = this.visibleBox(radius);
    if (this.places.where((place) => this.hasDotIn(place, box)).length > MAX_ROUND_DOTS) {
      return this.paintRectangles(context, 2 * radius, 2 * radius);
    }
    context.lineWidth = 0.7;
    for (const layer of this.places.paintingOrder()) {
      const outline = layer.isSelected && radius > 2 ? INK : layer.outline;
      context.fillStyle = this.fillOf(layer, Boolean(outline));
      if (outline) context.strokeStyle = layer.isFaded ? faded(outline) : outline;
      for (const place of layer.places) {
        if (!this.hasDotIn(place, box)) continue;
        context.beginPath();
        context.arc(x0 + kx * this.x[place], y0 + ky * this.y[place], radius, 0, 2 * Math.PI);
        context.fill();
        if (outline) context.stroke();
      }
    }
  }

  /** Set the pixels around each dot directly. That is fast, and lets the cells of a mesh meet without seams. */
  paintRectangles(context, width, height) {
    const { kx, ky, x0, y0 } = this.view;
    const ratio = devicePixelRatio;
    const image = context.getImageData(0, 0, context.canvas.width, context.canvas.height);
    const [across, down] = [image.width, image.height];
    const pixels = new Uint32Array(image.data.buffer);
    for (const layer of this.places.paintingOrder()) {
      const [color] = new Uint32Array(Uint8Array.of(...channels(this.fillOf(layer, false)), 255).buffer);
      for (const place of layer.places) {
        const x = x0 + kx * this.x[place];
        const y = y0 + ky * this.y[place];
        const left = Math.round(ratio * (x - width / 2));
        const top = Math.round(ratio * (y - height / 2));
        const right = Math.min(across, Math.max(left + 1, Math.round(ratio * (x + width / 2))));
        const bottom = Math.min(down, Math.max(top + 1, Math.round(ratio * (y + height / 2))));
        for (let row = Math.max(0, top); row < bottom; row++) {
          for (let at = Math.max(0, left); at < right; at++) pixels[row * across + at] = color;
        }
      }
    }
    context.putImageData(image, 0, 0);
  }

  /** Light gray would not stand out from the faded places, so without an outline it is darker while selected. */
  fillOf(layer, hasOutline) {
    if (layer.isFaded) return faded(layer.color);
    return layer.isSelected && !hasOutline && layer.isNotSignificant ? GUIDE : layer.color;
  }

  /** Put the last painting on the screen, moved to the present view, and draw what follows the pointer. */
  show() {
    if (!this.paintedView) return;
    const context = this.canvas.getContext("2d");
    const { left, top, width, height } = this.area;
    const [now, then] = [this.view, this.paintedView];
    const stretch = now.kx / then.kx;
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.clearRect(0, 0, this.canvas.clientWidth + 1, this.canvas.clientHeight + 1);
    this.drawAxes(context);
    context.save();
    context.beginPath();
    context.rect(left, top, width, height);
    context.clip();
    context.drawImage(
      this.painting,
      now.x0 - stretch * then.x0,
      now.y0 - stretch * then.y0,
      (stretch * this.painting.width) / devicePixelRatio,
      (stretch * this.painting.height) / devicePixelRatio,
    );
    this.drawLines(context);
    if (this.hovered >= 0) this.drawHovered(context);
    if (this.drag?.hasMoved && !this.drag.pans) this.drawDragBox(context);
    context.restore();
  }

  drawAxes(context) {}

  drawLines(context) {}

  drawHovered(context) {
    context.beginPath();
    this.traceOutline(context, this.hovered);
    context.lineJoin = "round";
    for (const [color, width] of [
      ["white", 4],
      [INK, 2],
    ]) {
      context.strokeStyle = color;
      context.lineWidth = width;
      context.stroke();
    }
  }

  traceOutline(context, place) {
    const { kx, ky, x0, y0 } = this.view;
    context.arc(x0 + kx * this.x[place], y0 + ky * this.y[place], this.dotRadius() + 3, 0, 2 * Math.PI);
  }

  drawDragBox(context) {
    const { start, end } = this.drag;
    context.beginPath();
    context.rect(start.x, start.y, end.x - start.x, end.y - start.y);
    context.fillStyle = "#34495e1a";
    context.fill();
    context.strokeStyle = INK;
    context.lineWidth = 1;
    context.stroke();
  }

  markHovered(place) {
    if (place === this.hovered) return;
    this.hovered = place;
    this.show();
  }

  // ---- The pointer

  /** Move the view so that a point of the data lies at a pixel. */
  moveTo(point, pixel) {
    const there = this.toData(pixel);
    this.center = { x: this.center.x + point.x - there.x, y: this.center.y + point.y - there.y };
    this.show();
    clearTimeout(this.paintTimer);
    this.paintTimer = setTimeout(() => this.paint(), PAUSE_BEFORE_PAINTING);
  }

  zoomAt(factor, pixel) {
    const point = this.toData(pixel);
    this.zoom = Math.min(MAX_ZOOM, this.zoom * factor);
    if (this.zoom > MIN_ZOOM) {
      this.moveTo(point, pixel);
    } else {
      this.resetZoom();
      this.moveTo(this.center, this.area.middle);
    }
  }

  onWheel(event) {
    if (event.deltaY >= 0 && this.zoom === MIN_ZOOM) return; // There is nothing to zoom out to, so the page scrolls.
    event.preventDefault();
    this.events.hover(-1);
    const pixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? event.deltaY : 30 * event.deltaY;
    this.zoomAt(Math.exp(-pixels / 300), pixelOf(event));
  }

  onPointerDown(event) {
    if (event.button > 1) return;
    const start = pixelOf(event);
    const pans = this.events.isPanning() || event.button === 1;
    this.drag = { start, end: start, point: this.toData(start), pans, hasMoved: false };
    this.canvas.setPointerCapture(event.pointerId);
  }

  onPointerMove(event) {
    const pixel = pixelOf(event);
    if (!this.drag) return this.events.hover(this.visiblePlaceAt(pixel), event);
    this.drag.end = pixel;
    this.drag.hasMoved ||= Math.hypot(pixel.x - this.drag.start.x, pixel.y - this.drag.start.y) >= MIN_DRAG;
    if (!this.drag.hasMoved) return;
    this.events.hover(-1);
    if (this.drag.pans) this.moveTo(this.drag.point, pixel);
    else this.show();
  }

  onPointerUp(event) {
    const drag = this.drag;
    if (!drag) return;
    this.endDrag();
    const keepOthers = event.shiftKey || event.ctrlKey || event.metaKey;
    if (!drag.hasMoved) {
      const place = this.visiblePlaceAt(drag.start);
      this.events.select(place < 0 ? [] : [place], keepOthers);
      this.events.hover(place, event); // A finger cannot hover.
    } else if (!drag.pans) {
      this.events.select(
        this.placesIn(this.boxBetween(this.withinArea(drag.start), this.withinArea(drag.end))),
        keepOthers,
      );
    }
  }

  endDrag() {
    this.drag = null;
    this.show();
  }

  withinArea(pixel) {
    const { left, top, width, height } = this.area;
    return { x: clamp(pixel.x, left, left + width), y: clamp(pixel.y, top, top + height) };
  }

  visiblePlaceAt(pixel) {
    const inside = this.withinArea(pixel);
    return inside.x === pixel.x && inside.y === pixel.y ? this.placeAt(pixel) : -1;
  }
}

function pixelOf(event) {
  const box = event.currentTarget.getBoundingClientRect();
  return { x: event.clientX - box.left, y: event.clientY - box.top };
}

function clamp(value, low, high) {
  return Math.min(high, Math.max(low, value));
}

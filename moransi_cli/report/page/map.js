// The cluster map: polygons, the cells of a mesh, or dots.

const MAP_MARGIN = 0.04; // As a share of the frame.
const MIN_BORDERED_AREA = 5; // Pixels across. Borders would hide the color of smaller polygons.

/** The polygons and points that all maps of the page share, by the number of their shape. */
class Shapes {
  constructor(stored) {
    this.vertices = column(stored.vertices);
    this.ringStarts = column(stored.ringStarts);
    this.firstRings = column(stored.firstRings);
    this.points = column(stored.points);
    this.cell = stored.cell;
    this.hasPolygons = this.vertices.length > 0;
    this.boxes = Array.from({ length: this.hasPolygons ? this.points.length / 2 : 0 }, (_, shape) => this.boxOf(shape));
  }

  boxOf(shape) {
    const [xs, ys] = [[], []];
    this.forEachEdge(shape, (x, y) => {
      xs.push(x);
      ys.push(y);
    });
    return boundingBox(xs, ys);
  }

  forEachEdge(shape, visit) {
    const v = this.vertices;
    for (let ring = this.firstRings[shape]; ring < this.firstRings[shape + 1]; ring++) {
      const first = 2 * this.ringStarts[ring];
      const last = 2 * this.ringStarts[ring + 1] - 2;
      for (let k = first; k < last; k += 2) visit(v[k], v[k + 1], v[k + 2], v[k + 3]);
    }
  }

  /** Steps of less than a pixel are passed over, as they cost time and cannot be seen. */
  trace(context, shape, { kx, ky, x0, y0 }) {
    const v = this.vertices;
    for (let ring = this.firstRings[shape]; ring < this.firstRings[shape + 1]; ring++) {
      const first = 2 * this.ringStarts[ring];
      const last = 2 * this.ringStarts[ring + 1] - 2;
      let drawn = first;
      context.moveTo(x0 + kx * v[drawn], y0 + ky * v[drawn + 1]);
      for (let k = drawn + 2; k <= last; k += 2) {
        const step = Math.abs(kx * (v[k] - v[drawn])) + Math.abs(ky * (v[k + 1] - v[drawn + 1]));
        // A ring keeps its first edge, so that a tiny polygon is still seen.
        if (step < 1 && k > first + 2 && k < last) continue;
        context.lineTo(x0 + kx * v[k], y0 + ky * v[k + 1]);
        drawn = k;
      }
    }
  }

  /** A point is inside if a ray from it crosses the outline an odd number of times. */
  contains(shape, point) {
    let inside = false;
    this.forEachEdge(shape, (x, y, nextX, nextY) => {
      const spans = y > point.y !== nextY > point.y;
      if (spans && point.x < x + ((point.y - y) * (nextX - x)) / (nextY - y)) inside = !inside;
    });
    return inside;
  }

  /** Whether a polygon and a box have any point in common. */
  meets(shape, box) {
    if (!overlap(this.boxes[shape], box)) return false;
    let crosses = false;
    this.forEachEdge(shape, (x, y, nextX, nextY) => {
      crosses ||= edgeMeetsBox(x, y, nextX, nextY, box);
    });
    return crosses || this.contains(shape, { x: box.left, y: box.top });
  }
}

function overlap(a, b) {
  return Boolean(a) && a.left <= b.right && b.left <= a.right && a.bottom <= b.top && b.bottom <= a.top;
}

/** An edge misses a box if it lies beside the box, or if all corners of the box lie on one side of it. */
function edgeMeetsBox(x, y, nextX, nextY, box) {
  if (!overlap(boundingBox([x, nextX], [y, nextY]), box)) return false;
  const side = (cornerX, cornerY) => Math.sign((nextX - x) * (cornerY - y) - (nextY - y) * (cornerX - x));
  const sides =
    side(box.left, box.top) + side(box.right, box.top) + side(box.left, box.bottom) + side(box.right, box.bottom);
  return Math.abs(sides) < 4;
}

class MapPlot extends Plot {
  margins = { left: 0, right: 0, top: 0, bottom: 0 };
  shapes = new Shapes(DATA.shapes);

  /** The zoom stays if the new map covers about the same ground. */
  setPlaces(places) {
    const { points, boxes, cell } = this.shapes;
    this.places = places;
    this.heading.textContent = places.map.title;
    this.x = new Float32Array(places.shapes).map((shape) => points[2 * shape]);
    this.y = new Float32Array(places.shapes).map((shape) => points[2 * shape + 1]);

    const parts = [
      boundingBox(this.x, this.y),
      ...(boxes.length ? Array.from(places.shapes, (shape) => boxes[shape]) : []),
    ].filter(Boolean);
    const [halfWidth, halfHeight] = cell ? [cell[0] / 2, cell[1] / 2] : [0, 0];
    const before = this.bounds;
    this.bounds = boundingBox(
      parts.flatMap((box) => [box.left - halfWidth, box.right + halfWidth]),
      parts.flatMap((box) => [box.bottom - halfHeight, box.top + halfHeight]),
    ) ?? { left: 0, right: 1, bottom: 0, top: 1 };
    const slack = MAP_MARGIN * (this.bounds.right - this.bounds.left);
    const isAlike = before && Object.keys(before).every((side) => Math.abs(before[side] - this.bounds[side]) <= slack);
    if (!isAlike) this.resetZoom();
  }

  /** Pixels for a unit of x and of y. Distances east and north have one scale at the middle latitude. */
  fullScale() {
    const { left, right, bottom, top } = this.bounds;
    const { originLatitude, maxScaledLatitude } = DATA.shapes;
    const latitude = originLatitude === null ? 0 : Math.abs(originLatitude + (bottom + top) / 2);
    const eastWest = Math.cos((Math.min(latitude, maxScaledLatitude) * Math.PI) / 180);
    const unitsPerPixel = Math.max((eastWest * (right - left)) / this.area.width, (top - bottom) / this.area.height);
    const scale = (1 - 2 * MAP_MARGIN) / (unitsPerPixel || 1);
    return { x: eastWest * scale, y: scale };
  }

  /** The side of a square with one place's share of the map, in pixels. A narrow strip counts as somewhat wider. */
  typicalSize() {
    const { left, right, bottom, top } = this.bounds;
    const { kx, ky } = this.view;
    const [width, height] = [kx * (right - left), ky * (bottom - top)];
    return Math.sqrt(Math.max(width * height, (width ** 2 + height ** 2) / 5) / this.places.count);
  }

  /** Dots grow more slowly than the map, so that zooming in parts them. */
  dotRadius() {
    return clamp((0.33 * this.typicalSize()) / this.zoom ** 0.15, 0.6, 6);
  }

  placesIn(box) {
    const { shapes } = this.places;
    if (!this.shapes.hasPolygons) return super.placesIn(box);
    return this.places.where((place) => this.hasDotIn(place, box) || this.shapes.meets(shapes[place], box));
  }

  placeAt(pixel) {
    const point = this.toData(pixel);
    const [halfWidth, halfHeight] = (this.shapes.cell ?? [0, 0]).map((side) => side / 2);
    const around = boundingBox(
      [point.x - halfWidth, point.x + halfWidth],
      [point.y - halfHeight, point.y + halfHeight],
    );
    const dot = super.placeAt(pixel);
    return dot >= 0 ? dot : (this.placesIn(around).pop() ?? -1);
  }

  paintPlaces(context) {
    const { cell, hasPolygons } = this.shapes;
    if (cell) return this.paintRectangles(context, this.view.kx * cell[0], -this.view.ky * cell[1]);
    if (hasPolygons) this.paintPolygons(context);
    super.paintPlaces(context);
  }

  paintPolygons(context) {
    const view = this.view;
    const box = this.visibleBox();
    const typicalSize = this.typicalSize();
    const hasBorders = typicalSize >= MIN_BORDERED_AREA;
    context.lineWidth = hasBorders ? clamp(typicalSize / 30, 0.3, 1) : 0.5;
    for (const layer of this.places.paintingOrder()) {
      const fill = this.fillOf(layer, hasBorders);
      const outline = layer.outline && layer.isFaded ? faded(layer.outline) : layer.outline;
      context.fillStyle = fill;
      // Without borders, a line of the fill's own color closes the seams.
      context.strokeStyle = hasBorders ? (layer.isSelected ? INK : (outline ?? "white")) : fill;
      for (const place of layer.places) {
        const shape = this.places.shapes[place];
        if (!overlap(this.shapes.boxes[shape], box)) continue;
        context.beginPath();
        this.shapes.trace(context, shape, view);
        context.fill("evenodd");
        context.stroke();
      }
    }
  }

  traceOutline(context, place) {
    if (Number.isNaN(this.x[place])) this.shapes.trace(context, this.places.shapes[place], this.view);
    else super.traceOutline(context, place);
  }
}

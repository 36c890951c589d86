// The Moran scatter plot.

const SCATTER_MARGIN = 0.06; // As a share of the frame.
const TICK_SPACING = 70; // Pixels.
const TICK_LENGTH = 4;

/** About `count` round numbers between two limits. */
function ticks(low, high, count) {
  const rough = (high - low) / Math.max(2, count);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= 0.75 * rough);
  const values = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) values.push(Number((k * step).toPrecision(12)));
  return values;
}

function drawLine(context, fromX, fromY, toX, toY) {
  context.beginPath();
  context.moveTo(fromX, fromY);
  context.lineTo(toX, toY);
  context.stroke();
}

class ScatterPlot extends Plot {
  margins = { left: 62, right: 14, top: 4, bottom: 48 };

  setPlaces(places) {
    this.places = places;
    this.axes = places.map.scatter;
    this.heading.textContent = this.axes.title;
    this.x = column(this.axes.x);
    this.y = column(this.axes.y);
    this.bounds = boundingBox(this.x, this.y) ?? { left: -1, right: 1, bottom: -1, top: 1 };
    this.resetZoom();
  }

  fullScale() {
    const { left, right, bottom, top } = this.bounds;
    const share = 1 - 2 * SCATTER_MARGIN;
    const minRange = 1e-3; // The values are standardized, so a smaller range of lags is rounding noise.
    return {
      x: (share * this.area.width) / Math.max(right - left, minRange),
      y: (share * this.area.height) / Math.max(top - bottom, minRange),
    };
  }

  /** Dots shrink slowly as places are added. */
  dotRadius() {
    return clamp(0.035 * this.area.width * (this.places.count / this.zoom ** 2) ** -0.27, 0.9, 4.5);
  }

  drawAxes(context) {
    const { left, top, width, height, middle } = this.area;
    const { kx, ky, x0, y0 } = this.view;
    const box = this.visibleBox();
    const bottom = top + height;
    context.font = `12px ${getComputedStyle(this.canvas).fontFamily}`;
    context.fillStyle = INK;
    context.strokeStyle = GUIDE;
    context.lineWidth = 1;
    context.textBaseline = "middle";
    drawLine(context, left - 0.5, top, left - 0.5, bottom + 1);
    drawLine(context, left, bottom + 0.5, left + width, bottom + 0.5);

    context.textAlign = "right";
    for (const value of ticks(box.bottom, box.top, height / TICK_SPACING)) {
      const y = Math.round(y0 + ky * value) + 0.5;
      drawLine(context, left - TICK_LENGTH, y, left, y);
      context.fillText(String(value), left - 2 * TICK_LENGTH, y);
    }
    context.textAlign = "center";
    for (const value of ticks(box.left, box.right, width / TICK_SPACING)) {
      const x = Math.round(x0 + kx * value) + 0.5;
      drawLine(context, x, bottom, x, bottom + TICK_LENGTH);
      context.fillText(String(value), x, bottom + 14);
    }
    context.fillText(this.axes.xLabel, middle.x, bottom + 33, width);
    context.save();
    context.rotate(-Math.PI / 2);
    context.fillText(this.axes.yLabel, -middle.y, 16, height);
    context.restore();
  }

  drawLines(context) {
    const { kx, ky, x0, y0 } = this.view;
    const { left, right, bottom, top } = this.visibleBox();
    const { slope, intercept, meanLag } = this.axes;
    const line = (x, y, toX, toY) => drawLine(context, x0 + kx * x, y0 + ky * y, x0 + kx * toX, y0 + ky * toY);
    context.strokeStyle = GUIDE;
    context.lineWidth = 0.7;
    line(0, bottom, 0, top);
    context.setLineDash([5, 4]);
    context.lineWidth = 1;
    line(left, meanLag, right, meanLag);
    context.setLineDash([]);
    context.strokeStyle = INK;
    context.lineWidth = 1.5;
    line(left, intercept + slope * left, right, intercept + slope * right);
  }
}

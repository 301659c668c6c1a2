// Drawing segments with WebGL2. They lie in textures, so a change of view sends no geometry.

import { SEGMENT } from "./skeleton.js";

/**
 * @typedef {object} Stroke
 * @property {Float32Array} segments
 * @property {number[][]} rows From `Camera.rows`.
 * @property {string[]} colours For each SWC type from 0 to 5, as #rrggbb.
 * @property {number} least The least width, in pixels.
 * @property {number} growth Pixels in a micrometre of radius; 0 ignores thickness.
 * @property {boolean} isDraft Whether plain lines will do, which are several times quicker.
 */

const ROW = 2048; // Texels.
const SPARE_TEXTURES = 24;

const VERTEX = `#version 300 es
uniform highp sampler2D segments;
uniform vec4 rows[2];
uniform vec3 colours[6];
uniform vec2 halfSize;
uniform float least, growth, density;
uniform bool isDraft;
out vec2 place;
flat out vec2 shape;
flat out vec3 colour;

vec4 texel(int at) { return texelFetch(segments, ivec2(at % ${ROW}, at / ${ROW}), 0); }
vec2 pixels(vec4 end) { return density * (vec4(end.xyz, 1) * mat2x4(rows[0], rows[1])); }

void main() {
  int segment = gl_VertexID / (isDraft ? 2 : 6), corner = gl_VertexID % (isDraft ? 2 : 6);
  vec4 start = texel(2 * segment), end = texel(2 * segment + 1);
  vec2 a = pixels(start), b = pixels(end), at = corner == 0 ? a : b;
  colour = colours[int(end.w)];
  shape = vec2(0, 1);
  place = vec2(0);
  if (!isDraft) {
    bool isSoma = end.w == 1.0 && start.xyz == end.xyz;
    float radius = density * max(start.w * growth, isSoma ? 3.5 : least / 2.0);
    shape = vec2(distance(a, b), radius);
    vec2 along = shape.x > 0.0 ? (b - a) / shape.x : vec2(1, 0);
    bool isFar = corner == 1 || corner == 2 || corner == 4, isLeft = corner == 2 || corner > 3;
    place = vec2(isFar ? shape.x + radius + 0.5 : -radius - 0.5, (isLeft ? 1.0 : -1.0) * (radius + 0.5));
    at = a + place.x * along + place.y * vec2(-along.y, along.x);
  }
  gl_Position = vec4(at / halfSize, 0, 1);
}`;

const FRAGMENT = `#version 300 es
precision highp float;
in vec2 place;
flat in vec2 shape;
flat in vec3 colour;
out vec4 result;

void main() {
  float gap = length(vec2(place.x - clamp(place.x, 0.0, shape.x), place.y));
  float cover = clamp(shape.y + 0.5 - gap, 0.0, 1.0);
  result = vec4(colour * cover, cover);
}`;

/** @param {string} hex */
const rgb = (hex) => [1, 3, 5].map((at) => Number.parseInt(hex.slice(at, at + 2), 16) / 255);

export class Renderer {
  /** @type {Map<Float32Array, WebGLTexture>} From the least recently drawn. */
  #textures = new Map();

  /** @param {WebGL2RenderingContext} gl */
  constructor(gl) {
    this.gl = gl;
    this.program = gl.createProgram();
    for (const [kind, source] of /** @type {const} */ ([
      [gl.VERTEX_SHADER, VERTEX],
      [gl.FRAGMENT_SHADER, FRAGMENT],
    ])) {
      const shader = /** @type {WebGLShader} */ (gl.createShader(kind));
      gl.shaderSource(shader, source);
      gl.compileShader(shader);
      gl.attachShader(this.program, shader);
    }
    gl.linkProgram(this.program);
    gl.useProgram(this.program);
    gl.enable(gl.BLEND);
    gl.blendFunc(gl.ONE, gl.ONE_MINUS_SRC_ALPHA);
    const names = ["rows", "colours", "halfSize", "least", "growth", "density", "isDraft"];
    this.uniforms = Object.fromEntries(
      names.map((name) => [name, gl.getUniformLocation(this.program, name)]),
    );
    const about = gl.getExtension("WEBGL_debug_renderer_info");
    const maker = gl.getParameter(about?.UNMASKED_RENDERER_WEBGL ?? gl.RENDERER);
    /** How many segments it can draw in full in one frame. */
    this.budget = /swiftshader|llvmpipe|software/i.test(maker) ? 500 : 300_000;
  }

  /** @param {Float32Array} segments */
  #bind(segments) {
    const gl = this.gl;
    const known = this.#textures.get(segments);
    const texture = known ?? gl.createTexture();
    this.#textures.delete(segments);
    this.#textures.set(segments, texture);
    gl.bindTexture(gl.TEXTURE_2D, texture);
    if (known) return;
    const height = Math.ceil(segments.length / (4 * ROW));
    const padded = new Float32Array(4 * ROW * height);
    padded.set(segments);
    gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA32F, ROW, height, 0, gl.RGBA, gl.FLOAT, padded);
    gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, gl.NEAREST);
    gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MAG_FILTER, gl.NEAREST);
  }

  /** Later strokes lie on top. `density` is the canvas's pixels in one of the page's.
   * @param {Stroke[]} strokes @param {string} paper @param {number} density */
  draw(strokes, paper, density) {
    const { gl, uniforms } = this;
    const [width, height] = [gl.drawingBufferWidth, gl.drawingBufferHeight];
    const [red, green, blue] = rgb(paper);
    gl.viewport(0, 0, width, height);
    gl.clearColor(red, green, blue, 1);
    gl.clear(gl.COLOR_BUFFER_BIT);
    gl.uniform2f(uniforms.halfSize, width / 2, height / 2);
    gl.uniform1f(uniforms.density, density);
    for (const { segments, rows, colours, least, growth, isDraft } of strokes) {
      if (!segments.length) continue;
      this.#bind(segments);
      gl.uniform4fv(uniforms.rows, rows.flat());
      gl.uniform3fv(uniforms.colours, colours.flatMap(rgb));
      gl.uniform1f(uniforms.least, least);
      gl.uniform1f(uniforms.growth, growth);
      gl.uniform1i(uniforms.isDraft, Number(isDraft));
      const corners = ((isDraft ? 2 : 6) * segments.length) / SEGMENT;
      gl.drawArrays(isDraft ? gl.LINES : gl.TRIANGLES, 0, corners);
    }
    for (const [segments, texture] of this.#textures) {
      if (this.#textures.size <= strokes.length + SPARE_TEXTURES) break;
      gl.deleteTexture(texture);
      this.#textures.delete(segments);
    }
  }
}

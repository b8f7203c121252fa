/** What is hashed is a grey square of this many pixels a side. */
export const SIDE = 32
const KEPT = 8
/** Rounding leaves a coefficient that should be zero a little to either side of it. */
const NOISE = 1e-6

const COSINES = Array.from({ length: KEPT }, (_, frequency) =>
  Array.from({ length: SIDE }, (_, at) => Math.cos((Math.PI * frequency * (2 * at + 1)) / (2 * SIDE))),
)

/** In hex: for each of the 64 lowest frequencies of the picture's DCT, whether it is above their median. */
export function perceptualHash(pixels: ArrayLike<number>): string {
  const coefficients = COSINES.flatMap((down) =>
    COSINES.map((across) => {
      let sum = 0
      for (const [y, vertical] of down.entries())
        for (const [x, horizontal] of across.entries())
          sum += (pixels[y * SIDE + x] ?? 0) * vertical * horizontal
      return sum
    }),
  )
  const [lower = 0, upper = 0] = coefficients.toSorted((a, b) => a - b).slice(coefficients.length / 2 - 1)
  const bits = coefficients.map((value) => Number(value > (lower + upper) / 2 + NOISE))
  return BigInt(`0b${bits.join('')}`)
    .toString(16)
    .padStart(16, '0')
}

/** An image is scaled to a grey square with this many pixels a side before it is hashed. */
export const SIDE = 32
const KEPT = 8
/** A margin for rounding, so that coefficients that should be exactly zero all give the same bit. */
const NOISE = 1e-6

const COSINES = Array.from({ length: KEPT }, (_, frequency) =>
  Array.from({ length: SIDE }, (_, at) => Math.cos((Math.PI * frequency * (2 * at + 1)) / (2 * SIDE))),
)

/** A 64-bit pHash in hex. Each bit says whether one of the 8×8 lowest DCT coefficients is above their median. */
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

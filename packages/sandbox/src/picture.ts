import { crc32, deflateSync } from 'node:zlib'
import type { Random } from './random.ts'

const WAVES = 6

/** A grey PNG of ripples, unlike any other that the same `Random` gives. */
export function ripples(random: Random, side = 96): Buffer {
  const waves = Array.from({ length: WAVES }, () => ({
    x: random.next() * side,
    y: random.next() * side,
    length: side * (0.03 + random.next() / 8),
  }))
  // Each row begins with a byte that names its filter.
  const rows = Buffer.alloc((side + 1) * side)
  for (let y = 0; y < side; y++) {
    for (let x = 0; x < side; x++) {
      const height = waves.reduce(
        (sum, wave) => sum + Math.cos(Math.hypot(x - wave.x, y - wave.y) / wave.length),
        0,
      )
      rows[y * (side + 1) + x + 1] = 128 + (127 * height) / WAVES
    }
  }
  const header = Buffer.concat([uint32(side), uint32(side), Buffer.of(8, 0, 0, 0, 0)])
  const signature = Buffer.from('\x89PNG\r\n\x1a\n', 'latin1')
  return Buffer.concat([
    signature,
    chunk('IHDR', header),
    chunk('IDAT', deflateSync(rows)),
    chunk('IEND', Buffer.alloc(0)),
  ])
}

function chunk(type: string, data: Buffer): Buffer {
  const body = Buffer.concat([Buffer.from(type), data])
  return Buffer.concat([uint32(data.length), body, uint32(crc32(body))])
}

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4)
  bytes.writeUInt32BE(value)
  return bytes
}

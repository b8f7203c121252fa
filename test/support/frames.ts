import { decodeFirst, encode, fromBytes, toBytes } from '@atcute/cbor'
import { readCar, writeCar } from '@skyweir/protocol'

/** A copy of a frame whose body has been edited. */
export function altered(frame, edit) {
  const [header, rest] = decodeFirst(frame)
  const [body] = decodeFirst(rest)
  edit(body)
  return Buffer.concat([encode(header), encode(body)])
}

/** A copy of a frame whose CAR, as `{root, blocks}`, has been edited. */
export function withCar(frame, edit) {
  return altered(frame, (body) => {
    const car = readCar(fromBytes(body.blocks))
    edit(car, body)
    body.blocks = toBytes(writeCar(car))
  })
}

/** CBOR that an encoder would refuse to make: `{"$type": type, "value": …bytes}`. */
export function rawRecord(type, ...bytes) {
  return Buffer.concat([
    Buffer.of(0xa2),
    encode('$type'),
    encode(type),
    encode('value'),
    ...bytes.map((part) => Buffer.from(part)),
  ])
}

export const nestedArrays = (depth) => Buffer.concat([Buffer.alloc(depth, 0x81), Buffer.of(0)])

export function captureOf(frames) {
  return Buffer.concat(
    frames.flatMap(({ frame }) => {
      const length = Buffer.alloc(4)
      length.writeUInt32LE(frame.length)
      return [length, frame]
    }),
  )
}

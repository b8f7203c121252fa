import { fstatSync, readSync } from 'node:fs'
import { eachInSlices } from '@skyweir/indexer'
import {
  assertBlockHash,
  assertSize,
  CborScanner,
  CID_BYTES,
  type Cid,
  MAX_BLOCKS_BYTES,
  Refusal,
  readCarHeader,
  readCid,
  readVarint,
} from '@skyweir/protocol'
import { BlockIndex } from './block-index.ts'

const MAX_BLOCKS = 10_000_000
const MAX_VARINT_BYTES = 4
/**
 * The read buffer. It holds the largest section allowed, and usually many, so a scan takes few system calls.
 */
const WINDOW_BYTES = 2 * MAX_BLOCKS_BYTES

/** A CAR on disk, whose blocks may be in any order and may repeat. Memory holds only where each one is. */
export class CarFile {
  root = '' as Cid
  private readonly index = new BlockIndex()
  private readonly file: number
  /** The whole file, if it fits in the read buffer, as most repos do. */
  private whole: Buffer | undefined

  private constructor(file: number) {
    this.file = file
  }

  /** Scans the file once, and checks every block's hash. The file must stay open while `get` is used. */
  static async open(file: number, maxBytes: number): Promise<CarFile> {
    const car = new CarFile(file)
    try {
      await car.scan(maxBytes)
    } catch (error) {
      throw Refusal.from(error, 'malformed', 'CAR')
    }
    return car
  }

  get(cid: Cid): Uint8Array | undefined {
    return this.index.find(cid, (offset, length) => {
      const section = this.whole?.subarray(offset, offset + length) ?? Buffer.allocUnsafe(length)
      if (!this.whole) readSync(this.file, section, 0, length, offset)
      return section.toString('latin1', 0, CID_BYTES) === cid ? section.subarray(CID_BYTES) : undefined
    })
  }

  private async scan(maxBytes: number): Promise<void> {
    const { size } = fstatSync(this.file)
    assertSize('the repo', size, maxBytes)
    const sections = this.sections(size)
    this.root = readCarHeader(sections.next().value?.bytes ?? new Uint8Array())
    let blocks = 0
    await eachInSlices(sections, ({ offset, bytes }) => {
      if (++blocks > MAX_BLOCKS) throw new Refusal('oversize', `the repo has over ${MAX_BLOCKS} blocks`)
      const cid = readCid(bytes, 0, Math.min(CID_BYTES, bytes.length))
      assertBlockHash(cid, bytes.subarray(CID_BYTES))
      if (!this.get(cid)) this.index.add(cid, offset, bytes.length)
    })
  }

  /**
   * Yields the header, then each block with its CID. The bytes are valid only until the next section is read.
   */
  private *sections(size: number): Generator<{ offset: number; bytes: Buffer }, undefined> {
    const window = Buffer.allocUnsafe(Math.min(size, WINDOW_BYTES))
    if (size <= WINDOW_BYTES) this.whole = window
    for (let start = 0; start < size; ) {
      const input = new CborScanner(window.subarray(0, readSync(this.file, window, 0, window.length, start)))
      const isLast = start + window.length >= size
      const end = isLast ? input.bytes.length : WINDOW_BYTES - MAX_BLOCKS_BYTES - MAX_VARINT_BYTES
      if (end === 0) throw new RangeError('the file has shrunk')
      while (input.offset < end) {
        const length = readVarint(input)
        assertSize('a block', length, MAX_BLOCKS_BYTES)
        const offset = input.advance(length)
        yield { offset: start + offset, bytes: input.bytes.subarray(offset, input.offset) }
      }
      start += input.offset
    }
  }
}

import { readSync, writeSync } from 'node:fs'
import { assertSize, CID_BYTES, type Cid, cidOf, writeCar } from '@skyweir/protocol'
import { BlockIndex } from './block-index.ts'

const ANY_ROOT = cidOf(new Uint8Array())
const headerOf = (root: Cid) => writeCar({ root, blocks: new Map() })
/** Every CID has the same length, so room can be left for the header before the root is known. */
const HEADER_BYTES = headerOf(ANY_ROOT).length

/** A CAR that is being written to an empty file, and whose blocks can be read back meanwhile. */
export class CarWriter {
  private readonly index = new BlockIndex()
  private readonly file: number
  private readonly maxBytes: number
  private size = HEADER_BYTES

  constructor(file: number, maxBytes: number) {
    this.file = file
    this.maxBytes = maxBytes
  }

  /** `cid` must be the block's hash. A block that is there already is not written again. */
  add(cid: Cid, block: Uint8Array): void {
    if (this.get(cid)) return
    const section = writeCar({ root: ANY_ROOT, blocks: new Map([[cid, block]]) }).subarray(HEADER_BYTES)
    assertSize('the repo', this.size + section.length, this.maxBytes)
    this.write(section, this.size)
    this.size += section.length
    const length = CID_BYTES + block.length
    this.index.add(cid, this.size - length, length)
  }

  get(cid: Cid): Uint8Array | undefined {
    return this.index.find(cid, (offset, length) => {
      const section = Buffer.allocUnsafe(length)
      readSync(this.file, section, 0, length, offset)
      return section.toString('latin1', 0, CID_BYTES) === cid ? section.subarray(CID_BYTES) : undefined
    })
  }

  finish(root: Cid): void {
    this.write(headerOf(root), 0)
  }

  private write(bytes: Buffer, offset: number): void {
    for (let done = 0; done < bytes.length; )
      done += writeSync(this.file, bytes, done, bytes.length - done, offset + done)
  }
}

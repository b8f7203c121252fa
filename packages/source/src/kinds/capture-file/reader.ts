import { closeSync, fstatSync, openSync, readSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { pathToFileURL } from 'node:url'
import { readEnvelope } from '@skyweir/protocol'
import { describeError, OperatorError } from '@skyweir/runtime'
import {
  DELIVERY_BYTES,
  DELIVERY_FRAMES,
  type Delivery,
  type Feed,
  KEPT_FRAME_BYTES,
  type Upstream,
} from '../../reading/upstream.ts'
import { captureFile } from './kind.ts'

const PREFIX_BYTES = 4

/** A file of `[u32 LE length][frame]…`. Its cursor counts the messages in it, whatever their seqs. */
export class Capture implements Upstream, Disposable {
  readonly kind = captureFile.name
  readonly start = 0
  readonly url: string
  /** How many complete messages the file has. */
  readonly count: number
  /** What is wrong with the rest of the file, if anything. */
  damage: string | undefined
  private readonly file: number
  private readonly size: number

  constructor(path: string) {
    try {
      this.file = openSync(path, 'r')
      const stats = fstatSync(this.file)
      if (!stats.isFile()) throw new Error('it is not a regular file')
      this.size = stats.size
      // A file that has changed is another source: a checkpoint in the old one says nothing about it.
      this.url = `${pathToFileURL(path)}#${stats.size}-${Math.round(stats.mtimeMs)}`
    } catch (error) {
      throw new OperatorError(`Cannot read ${path}: ${describeError(error)}`)
    }
    this.count = this.messages().reduce((count) => count + 1, 0)
  }

  open(_epoch: number, start: number | null): Feed {
    let cursor = start ?? 0
    const messages = this.messages().drop(cursor)
    return {
      connected: true,
      take: async (waitMs) => {
        const frames: Delivery['frames'] = []
        for (let bytes = 0; frames.length < DELIVERY_FRAMES && bytes < DELIVERY_BYTES; ) {
          const { value: frame } = messages.next()
          if (!frame) break
          frames.push({ frame, inSequence: true })
          bytes += frame.length
        }
        // The feed stays open at the end of the file, so that the reader notices if Redis loses what is not yet
        // committed.
        if (frames.length === 0) await sleep(waitMs)
        cursor += frames.length
        return { frames, cursor }
      },
      close: () => {},
    }
  }

  [Symbol.dispose](): void {
    closeSync(this.file)
  }

  /** Skips `#info` and error frames, which were about the connection that was captured. */
  private *messages(): Generator<Buffer, undefined> {
    for (let offset = 0; offset < this.size; ) {
      const left = this.size - offset - PREFIX_BYTES
      const length = left < 0 ? 0 : this.read(offset, PREFIX_BYTES).readUInt32LE()
      if (length === 0 || length > left) {
        this.damage =
          `at byte ${offset} of ${this.size}, a frame ${length === 0 ? 'has no length' : `claims ${length} bytes`}: ` +
          'the file is cut short, or is not [u32 LE length][frame]…'
        return
      }
      const frame = this.read(offset + PREFIX_BYTES, Math.min(length, KEPT_FRAME_BYTES))
      if (readEnvelope(frame).kind === 'message') yield frame
      offset += PREFIX_BYTES + length
    }
  }

  private read(position: number, length: number): Buffer {
    const buffer = Buffer.allocUnsafe(length)
    return buffer.subarray(0, readSync(this.file, buffer, 0, length, position))
  }
}

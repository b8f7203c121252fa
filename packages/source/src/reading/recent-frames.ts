import { crc32 } from 'node:zlib'

/**
 * A seq at most this far behind the cursor may be a repeat: a relay repeats a few frames when its replay catches up.
 */
export const REPEAT_SEQS = 256

const SLOTS = REPEAT_SEQS + 1

/** Checksums of a source's latest frames, to tell a repeated frame from a new one under an old seq. */
export class RecentFrames {
  readonly epoch: number
  private readonly slots = new Map<number, { seq: number; checksum: number }>()

  constructor(epoch: number) {
    this.epoch = epoch
  }

  /** Remembers a frame, and says how it compares with the last one that had its seq. */
  add(seq: number, frame: Buffer): Likeness {
    const checksum = crc32(frame)
    const earlier = this.slots.get(seq % SLOTS)
    this.slots.set(seq % SLOTS, { seq, checksum })
    if (earlier?.seq !== seq) return 'unseen'
    return earlier.checksum === checksum ? 'same' : 'different'
  }
}

export type Likeness = 'same' | 'different' | 'unseen'

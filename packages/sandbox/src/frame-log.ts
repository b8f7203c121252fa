import { EventEmitter } from 'node:events'

export interface Logged {
  seq: number
  frame: Buffer
}

/** A relay's window of frames, in seq order. */
export class FrameLog extends EventEmitter<{ append: [] }> {
  readonly frames: Logged[] = []
  /** The seq of the newest frame that has left the window. */
  dropped = 0
  private readonly window: number

  constructor(window = Number.POSITIVE_INFINITY) {
    super()
    this.window = window
  }

  get lastSeq(): number {
    return this.frames.at(-1)?.seq ?? 0
  }

  append(logged: Logged): void {
    this.frames.push(logged)
    if (this.frames.length >= this.window * 1.1) {
      this.dropped = this.frames.splice(0, this.frames.length - this.window).at(-1)?.seq ?? 0
    }
    this.emit('append')
  }

  after(seq: number, limit: number): Logged[] {
    let low = 0
    for (let high = this.frames.length; low < high; ) {
      const middle = (low + high) >> 1
      if ((this.frames[middle]?.seq ?? 0) <= seq) low = middle + 1
      else high = middle
    }
    return this.frames.slice(low, low + limit)
  }
}

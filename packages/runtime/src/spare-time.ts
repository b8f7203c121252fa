import { performance } from 'node:perf_hooks'

/** A process that has not ingested for this long has all its time to spare. */
const INGEST_MS = 2000
/** A shorter stretch says too little of how busy the event loop is. */
const SAMPLE_MS = 200
const LEAST = 2
const STEP = 8

/** The time that ingest leaves over on a process's event loop, for the work that may fall behind. */
export class SpareTime {
  private ingestedAt = Number.NEGATIVE_INFINITY

  noteIngest(): void {
    this.ingestedAt = performance.now()
  }

  get isIngesting(): boolean {
    return performance.now() < this.ingestedAt + INGEST_MS
  }
}

/** How many tasks of one sort to start at a time. It shrinks while the event loop is too busy, and grows while it is not. */
export class Allowance {
  private readonly spare: SpareTime
  private readonly busy: number
  private last = performance.eventLoopUtilization()
  private size = 4 * STEP
  private spent = 0

  /** `busy` is the share of the loop's time above which these tasks give way. */
  constructor(spare: SpareTime, busy: number) {
    this.spare = spare
    this.busy = busy
  }

  /** How many may start now. */
  get left(): number {
    const now = performance.eventLoopUtilization()
    const { active, idle, utilization } = performance.eventLoopUtilization(now, this.last)
    if (active + idle >= SAMPLE_MS) {
      // It grows only while it is used up, and the faster the more time there is to spare.
      if (utilization > this.busy) this.size = Math.max(Math.floor(this.size * 0.7), LEAST)
      else if (this.spent >= this.size) this.size += STEP + Math.floor(this.size * (this.busy - utilization))
      this.last = now
      this.spent = 0
    }
    return this.spare.isIngesting ? Math.max(this.size - this.spent, 0) : Number.POSITIVE_INFINITY
  }

  spend(count: number): void {
    if (this.spare.isIngesting) this.spent += count
  }
}

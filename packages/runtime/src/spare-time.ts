import { performance } from 'node:perf_hooks'

/** A process that has not ingested for this long has all its time to spare. */
const INGEST_MS = 1000
/** A shorter stretch says too little of how busy the event loop is. */
const SAMPLE_MS = 200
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

export interface Pace {
  /** The share of the event loop's time above which the tasks give way. */
  busy: number
  /** So many start at a time however busy it is, so that they never stop altogether. */
  least: number
}

/** How many tasks of one sort to start at a time. It shrinks while the event loop is too busy, and grows while it is not. */
export class Allowance {
  private readonly spare: SpareTime
  private readonly pace: Pace
  private last = performance.eventLoopUtilization()
  private size: number
  private spent = 0

  constructor(spare: SpareTime, pace: Pace) {
    this.spare = spare
    this.pace = pace
    this.size = pace.least + 4 * STEP
  }

  /** How many may start now. */
  get left(): number {
    const { busy, least } = this.pace
    const now = performance.eventLoopUtilization()
    const { active, idle, utilization } = performance.eventLoopUtilization(now, this.last)
    if (active + idle >= SAMPLE_MS) {
      // It grows only while it is used up, and the faster the more time there is to spare.
      if (utilization > busy) this.size = Math.max(Math.floor(this.size * 0.7), least)
      else if (this.spent >= this.size) this.size += STEP + Math.floor(this.size * (busy - utilization))
      this.last = now
      this.spent = 0
    }
    return this.spare.isIngesting ? Math.max(this.size - this.spent, 0) : Number.POSITIVE_INFINITY
  }

  spend(count: number): void {
    if (this.spare.isIngesting) this.spent += count
  }
}

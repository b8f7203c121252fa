// Lets background work give way to ingest when they share a process, by watching how busy the event loop is.

import { performance } from 'node:perf_hooks'

/** Background work is not limited in a process that has not ingested for this long. */
const INGEST_MS = 1000
/** A shorter stretch says too little of how busy the event loop is. */
const SAMPLE_MS = 200
const STEP = 8

/** Knows whether this process is ingesting. Only then does an `Allowance` limit anything. */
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
  /** The event loop's utilisation, from 0 to 1, above which fewer tasks are started. */
  busy: number
  /** This many may start in each sample however busy the loop is, so that the tasks never stop altogether. */
  least: number
}

/**
 * How many tasks of one kind may start in each sample. It shrinks while the event loop is too busy, and grows
 * otherwise.
 */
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
      // The allowance grows only if it was used up, and faster the more idle the loop is.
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

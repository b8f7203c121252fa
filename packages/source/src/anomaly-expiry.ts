import type { Anomaly, Database } from '@skyweir/db'
import type { Log } from '@skyweir/runtime'
import { replaceAnomaly, type SourceRow } from './source-table.ts'

const HEALTHY_SECONDS = 3600
/** Healthy time is saved in the anomaly in steps of this size, so that a reader that takes over can go on counting. */
const SAVE_SECONDS = 5

/** True if the anomaly is that the upstream's seqs are below the cursor. The other kinds mean that it skipped ahead. */
export function isBelowCursor({ kind }: Anomaly): boolean {
  return kind === 'restart' || kind === 'FutureCursor'
}

/**
 * Clears a source's anomaly once it no longer matters. After a restart or a restore, that is when the checkpoint has
 * come back to the old cursor. After skipped seqs, it is after an hour of healthy reading.
 */
export class AnomalyExpiry {
  private readonly db: Database
  private readonly log: Log
  /** The `at` of the anomaly that `unsavedSeconds` counts towards. */
  private countingFor: string | undefined
  private unsavedSeconds = 0

  constructor({ db, log }: { db: Database; log: Log }) {
    this.db = db
    this.log = log
  }

  /** Counts time for which the source was connected and the stream had room. */
  addHealthyTime(ms: number): void {
    this.unsavedSeconds += ms / 1000
  }

  /** Clears the anomaly if it has passed. The row must have just been read, and calls must not overlap. */
  async review({ url, epoch, committed, anomaly }: SourceRow): Promise<void> {
    if (anomaly?.at !== this.countingFor) this.unsavedSeconds = 0
    this.countingFor = anomaly?.at
    if (!anomaly) return
    if (
      (await this.hasPassed(epoch, committed ?? 0, anomaly)) &&
      (await replaceAnomaly(this.db, epoch, anomaly, null))
    )
      this.log.info({ source: url, anomaly }, 'the anomaly has passed')
  }

  /** Judges by the checkpoint and not by Redis's cursor, since the anomaly would be needed again if Redis were lost. */
  private async hasPassed(epoch: number, committed: number, anomaly: Anomaly): Promise<boolean> {
    if (anomaly.kind === 'restored') return committed >= anomaly.cursor
    if (isBelowCursor(anomaly)) return committed > anomaly.cursor
    return (await this.saveHealthyTime(epoch, anomaly)) >= HEALTHY_SECONDS
  }

  /** Returns the healthy seconds so far. An hour or more is not saved, since the anomaly is then cleared. */
  private async saveHealthyTime(epoch: number, anomaly: Anomaly): Promise<number> {
    const seconds = Math.floor(this.unsavedSeconds)
    const healthySeconds = (anomaly.healthySeconds ?? 0) + seconds
    if (seconds >= SAVE_SECONDS && healthySeconds < HEALTHY_SECONDS) {
      await replaceAnomaly(this.db, epoch, anomaly, { ...anomaly, healthySeconds })
      this.unsavedSeconds -= seconds
    }
    return healthySeconds
  }
}

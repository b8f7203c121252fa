import type { Anomaly } from '@skyweir/db'
import { type Envelope, parseDatetime, readEnvelope } from '@skyweir/protocol'
import { isBelowCursor } from '../anomaly-expiry.ts'
import { saveAnomaly, saveCheckpoint } from '../source-table.ts'
import { type Likeness, REPEAT_SEQS, type RecentFrames } from './recent-frames.ts'
import { type Delivery, KEPT_FRAME_BYTES, Reopen, type UpstreamOptions } from './upstream.ts'

/** Gaps between seqs are legal, but a gap wider than this is taken for lost events. */
const JUMP = 10_000

/**
 * The cursor to connect with in place of the stored one, if the upstream has restarted its seqs just below that.
 *
 * Say the cursor is 100, and the upstream starts again from 1. It soon passes 100, and a connection from 100 would
 * then skip the new events 1 to 100 with no sign of it. So the connection asks from further back.
 */
export function replayCursor(cursor: number | null, anomaly: Anomaly | null): number | undefined {
  if (!anomaly || !isBelowCursor(anomaly) || cursor === null || cursor > anomaly.cursor) return undefined
  if (anomaly.cursor - (anomaly.seq ?? 0) > REPEAT_SEQS) return undefined
  return Math.max(cursor - REPEAT_SEQS - 1, 0)
}

export interface SequenceStart {
  epoch: number
  cursor: number | null
  /** Set if the connection asked for `replayCursor`, and not for the stored cursor. */
  isReplay: boolean
  /** Set if the source's seqs may have gaps of any width. */
  isSparse: boolean
  recent: RecentFrames
}

/** Follows one connection's seqs, moves the cursor, and reports an anomaly where they jump ahead or start again. */
export class Sequence {
  cursor: number | null
  private readonly epoch: number
  private readonly options: UpstreamOptions
  private readonly widestGap: number
  private readonly recent: RecentFrames
  private started = false
  /** Set from when a restart is known until the seqs have passed the cursor. */
  private hasRestarted: boolean
  /** Set from an `OutdatedCursor` until the seqs have passed the cursor. */
  private expectsJump = false
  private failure: Error | undefined

  constructor({ epoch, cursor, isReplay, isSparse, recent }: SequenceStart, options: UpstreamOptions) {
    this.widestGap = isSparse ? Number.POSITIVE_INFINITY : JUMP
    this.epoch = epoch
    this.cursor = cursor
    this.hasRestarted = isReplay
    this.recent = recent
    this.options = options
  }

  /** An error frame ends the connection, but only after the frames before it have been delivered. */
  assertOpen(): void {
    if (this.failure) throw this.failure
  }

  async accept(frames: Buffer[]): Promise<Delivery> {
    const accepted: Delivery['frames'] = []
    let time: string | undefined
    for (const whole of frames) {
      if (this.failure) break
      const envelope = readEnvelope(whole)
      if (envelope.kind !== 'message') {
        await this.notice(envelope)
        continue
      }
      const { seq } = envelope
      const likeness = seq === undefined ? 'unseen' : this.recent.add(seq, whole)
      // Some upstreams replay from the cursor itself, and some from after it.
      const isEcho = !this.started && !this.hasRestarted && seq === this.cursor && likeness !== 'different'
      this.started = true
      if (isEcho) continue
      let inSequence = true
      if (seq !== undefined) {
        if (this.cursor === null || seq > this.cursor) await this.advance(seq)
        else inSequence = await this.reviewOldSeq(seq, this.cursor - seq, likeness)
      }
      accepted.push({ frame: whole.subarray(0, KEPT_FRAME_BYTES), inSequence })
      time = envelope.time ?? time
    }
    return { frames: accepted, cursor: this.cursor, time: parseDatetime(time) }
  }

  private async advance(seq: number): Promise<void> {
    // Without this, losing Redis before the first checkpoint would mean starting live again.
    if (this.cursor === null) await saveCheckpoint(this.options.db, this.epoch, Math.max(seq - 1, 0))
    // A cursor of 0 asks for the whole window, wherever that begins.
    else if (this.cursor > 0 && seq - this.cursor > this.widestGap && !this.expectsJump)
      await this.report('jump', seq)
    this.cursor = seq
    this.hasRestarted = this.expectsJump = false
  }

  /**
   * Tells a repeat from a restart. Either way the frame is indexed and the cursor stays: only an operator moves
   * a cursor back. True if the seq is known to be of the cursor's numbering, so that workers may order by it.
   */
  private async reviewOldSeq(seq: number, behind: number, likeness: Likeness): Promise<boolean> {
    if (this.hasRestarted) return false
    const isNear = behind <= REPEAT_SEQS
    if (isNear && likeness === 'same') return true
    // With no earlier frame to compare, a seq is a repeat unless it is nearer to zero than to the cursor.
    if (isNear && likeness === 'unseen' && seq >= behind) return false
    await this.report('restart', seq)
    this.hasRestarted = true
    // The new numbering began before this frame. The next connection asks for it all: see `replayCursor`.
    if (isNear && seq > 1) this.failure = new Reopen()
    return false
  }

  private async notice({
    kind,
    name,
    message,
  }: Extract<Envelope, { kind: 'info' | 'error' }>): Promise<void> {
    if (kind === 'error')
      this.failure = new Error(`the upstream sent the error ${name}: ${message ?? 'no message'}`)
    else this.options.log.info({ name, message }, 'notice from the upstream')
    // A connection from `replayCursor` may ask for more than the upstream has. The notice that it gets for that must
    // not replace the anomaly of the restart.
    if ((name === 'OutdatedCursor' || name === 'FutureCursor') && this.cursor && !this.hasRestarted) {
      await this.report(name, null)
      this.expectsJump = true
    }
  }

  private report(kind: Anomaly['kind'], seq: number | null): Promise<void> {
    return reportAnomaly(this.options, this.epoch, { kind, cursor: this.cursor ?? 0, seq })
  }
}

/** For each anomaly by which events may have been lost, what follows the source's URL in the sweep's reason. */
const LOSSES: Partial<Record<Anomaly['kind'], string>> = {
  OutdatedCursor: 'no longer had the events after its cursor',
  jump: 'skipped ahead in its seqs',
  restart: 'started its seqs again',
}

export async function reportAnomaly(
  { db, log, reportLoss }: UpstreamOptions,
  epoch: number,
  what: Omit<Anomaly, 'at'>,
): Promise<void> {
  const anomaly = { ...what, at: new Date().toISOString() }
  log.warn(anomaly, "the upstream's seqs do not follow the cursor; see `skyweir cursor --help`")
  const loss = LOSSES[what.kind]
  if (loss) await reportLoss(epoch, loss)
  await saveAnomaly(db, epoch, anomaly)
}

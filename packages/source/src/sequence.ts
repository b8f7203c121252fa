import { type Envelope, parseDatetime, readEnvelope } from '@skyweir/protocol'
import { type Anomaly, saveAnomaly, saveCheckpoint } from '@skyweir/store'
import { type Delivery, KEPT_FRAME_BYTES, type UpstreamOptions } from './feed.ts'

/** Gaps in seq are legal. One wider than this is more likely to be lost events. */
const JUMP = 10_000

/** Follows one connection's seqs, and reports what is odd about them. */
export class Sequence {
  cursor: number | null
  private readonly epoch: number
  private readonly options: UpstreamOptions
  private readonly widestGap: number
  private started = false
  /** Set while seqs are behind the cursor, or after the upstream has announced a jump. */
  private reported = false
  private failure: Error | undefined

  constructor(epoch: number, cursor: number | null, options: UpstreamOptions, isSparse: boolean) {
    this.widestGap = isSparse ? Number.POSITIVE_INFINITY : JUMP
    this.epoch = epoch
    this.cursor = cursor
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
      const envelope = readEnvelope(whole)
      if (envelope.kind !== 'message') {
        await this.notice(envelope)
        if (this.failure) break
        continue
      }
      const { seq } = envelope
      // Some upstreams replay from the cursor itself, and some from after it.
      const isEcho = !this.started && seq === this.cursor
      this.started = true
      if (isEcho) continue
      const inSequence = seq === undefined || this.isNext(seq) || (await this.review(seq))
      if (inSequence && seq !== undefined) this.cursor = seq
      accepted.push({ frame: whole.subarray(0, KEPT_FRAME_BYTES), inSequence })
      time = envelope.time ?? time
    }
    return { frames: accepted, cursor: this.cursor, time: parseDatetime(time) }
  }

  private isNext(seq: number): boolean {
    return !this.reported && this.cursor !== null && seq >= this.cursor && seq - this.cursor <= this.widestGap
  }

  /** False for a seq behind the cursor. Its frame is indexed even so: only an operator moves a cursor back. */
  private async review(seq: number): Promise<boolean> {
    if (this.cursor === null) {
      // Without this, losing Redis before the first checkpoint would mean starting live again.
      await saveCheckpoint(this.options.db, this.epoch, Math.max(seq - 1, 0))
      return true
    }
    const isBehind = seq < this.cursor
    // A cursor of 0 asks for the whole window, wherever that begins.
    if (!this.reported && this.cursor > 0) await this.report(isBehind ? 'restart' : 'jump', seq)
    this.reported = isBehind
    return !isBehind
  }

  private async notice({
    kind,
    name,
    message,
  }: Extract<Envelope, { kind: 'info' | 'error' }>): Promise<void> {
    if (kind === 'error')
      this.failure = new Error(`the upstream sent the error ${name}: ${message ?? 'no message'}`)
    else this.options.log.info({ name, message }, 'notice from the upstream')
    if ((name === 'OutdatedCursor' || name === 'FutureCursor') && this.cursor) {
      await this.report(name, null)
      this.reported = true
    }
  }

  private report(kind: Anomaly['kind'], seq: number | null): Promise<void> {
    return reportAnomaly(this.options, this.epoch, { kind, cursor: this.cursor ?? 0, seq })
  }
}

export async function reportAnomaly(
  { db, log }: UpstreamOptions,
  epoch: number,
  what: Omit<Anomaly, 'at'>,
): Promise<void> {
  const anomaly = { ...what, at: new Date().toISOString() }
  log.warn(anomaly, "the upstream's seqs do not follow the cursor; see `skyweir cursor --help`")
  await saveAnomaly(db, epoch, anomaly)
}

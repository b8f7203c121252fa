import { isDeepStrictEqual } from 'node:util'
import { describeError, withCredentials } from '@skyweir/runtime'
import { FrameSocket, Refused, StallTimeout } from '../../reading/frame-socket.ts'
import { peek } from '../../reading/json-frame.ts'
import { reportAnomaly } from '../../reading/sequence.ts'
import {
  type Delivery,
  type Feed,
  KEPT_FRAME_BYTES,
  Reopen,
  type Upstream,
  type UpstreamOptions,
} from '../../reading/upstream.ts'
import { type Resync, saveResyncs } from '../../resyncs.ts'
import { saveCheckpoint } from '../../source-table.ts'
import { assertCursor, OLDEST, V2_PATH } from './cursor.ts'
import { type Dictionary, decompress, fetchDictionary, readDictionary } from './dictionary.ts'
import { REWIND_US, V1, V2, type Version } from './versions.ts'
import { readWanted, type Wanted } from './wanted.ts'

const FILTER_POLL_MS = 1000
/**
 * How far after the cursor v1's first event may be. The servers behind one address each give an event their own time.
 */
const MAX_SKIP_US = 60_000_000
/** Query parameters that Skyweir sets itself, and so removes from the operator's URL. */
const OWN_PARAMS = ['cursor', 'compress', 'requireHello', 'zstdDictionary']

/** One connection. */
interface Session {
  epoch: number
  socket: FrameSocket
  wanted: Wanted
  checkAt: number
  /** The furthest event seen. */
  cursor: number | null
  /** The cursor as it stood when the filter was last found unchanged. */
  checked: number | null
  /** v2 sends nothing below the seq that was asked for, unless its seqs have started again. */
  lowestSeq: number
  /**
   * v1 sends the event at the cursor again if it still has it. If its first event is after this time, events were
   * lost.
   */
  firstEventBy: number
  failure?: Error
}

/** Jetstream, v1 or v2. When the filter changes it connects again, from a cursor before the change. */
export class Jetstream implements Upstream {
  readonly kind: string
  readonly url: string
  readonly start: number | null
  private readonly options: UpstreamOptions
  private readonly version: Version
  private readonly stallTimeout: StallTimeout
  private dictionary: Dictionary | undefined
  /** When an epoch first connected live. If it must connect again before any event has come, it asks from this time. */
  private live: { epoch: number; timeUs: number } | undefined
  /** Where to read from after a change of filter. It is cleared once a connection with the new filter has caught up. */
  private missedFrom: { epoch: number; cursor: number | null } | undefined
  /**
   * A cursor that the server has refused as too old. After one refusal it is tried without the version's `rewind`,
   * and after two the server's oldest event is asked for.
   */
  private refused: { cursor: number | null; times: number } | undefined
  private maxDids = Number.POSITIVE_INFINITY

  constructor(options: UpstreamOptions, dictionaryPath: string | undefined) {
    this.options = options
    this.kind = options.kind
    this.url = options.url
    this.start = options.start
    this.version = this.url.endsWith(V2_PATH) ? V2 : V1
    this.stallTimeout = new StallTimeout(options.stallMs)
    this.dictionary = dictionaryPath ? readDictionary(dictionaryPath) : undefined
    assertCursor(this.url, this.start)
  }

  async open(epoch: number, cursor: number | null): Promise<Feed> {
    const { address, log } = this.options
    if (this.version === V2 && !this.dictionary?.id) {
      this.dictionary = await fetchDictionary(this.url).catch(
        (error) => void log.info({ error: describeError(error) }, 'no zstd dictionary; reading uncompressed'),
      )
    }
    const wanted = await this.readWanted()
    const url = withCredentials(this.url + new URL(address).search, address)
    for (const name of OWN_PARAMS) url.searchParams.delete(name)
    const since = this.missedFrom?.epoch === epoch ? this.missedFrom.cursor : cursor
    const from = this.resumeAt(epoch, since)
    if (from !== undefined) url.searchParams.set('cursor', String(from))
    const options = this.version.request(url, wanted, this.dictionary)
    const socket = new FrameSocket(url.href, this.stallTimeout, options)
    const session: Session = {
      epoch,
      socket,
      wanted,
      checkAt: performance.now() + FILTER_POLL_MS,
      cursor,
      checked: since,
      lowestSeq: this.version === V2 && from !== undefined && from < OLDEST ? from : 0,
      // With another filter, the event at the cursor may no longer be wanted.
      firstEventBy:
        this.version === V1 && cursor && this.missedFrom?.epoch !== epoch ? cursor + MAX_SKIP_US : Infinity,
    }
    return {
      get connected() {
        return socket.connected
      },
      take: (waitMs) => this.take(session, waitMs),
      close: () => socket.close(),
    }
  }

  private resumeAt(epoch: number, cursor: number | null): number | undefined {
    if (cursor === null) {
      if (this.live?.epoch === epoch) return this.live.timeUs - REWIND_US
      this.live = { epoch, timeUs: Date.now() * 1000 }
      return undefined
    }
    const refusals = this.refused?.cursor === cursor ? this.refused.times : 0
    if (cursor === 0 || refusals > 1) return OLDEST
    return refusals === 1 ? cursor + 1 : Math.max(cursor - this.version.rewind, 1)
  }

  private async readWanted(): Promise<Wanted> {
    const wanted = await readWanted(this.options.db)
    return wanted.dids.length > this.maxDids ? { ...wanted, dids: [] } : wanted
  }

  private async take(session: Session, waitMs: number): Promise<Delivery> {
    if (session.failure) throw session.failure
    const frames = await session.socket.take(waitMs).catch((error) => this.rethrow(error, session))
    const delivery = await this.accept(session, frames)
    if (performance.now() >= session.checkAt) await this.checkFilter(session)
    return { ...delivery, cursor: session.cursor }
  }

  private async checkFilter(session: Session): Promise<void> {
    session.checkAt = performance.now() + FILTER_POLL_MS
    if (!isDeepStrictEqual(await this.readWanted(), session.wanted)) {
      this.missedFrom = { epoch: session.epoch, cursor: session.checked }
      session.failure ??= new Reopen()
    } else if (!this.missedFrom) session.checked = session.cursor
  }

  private async accept(session: Session, received: Buffer[]): Promise<Omit<Delivery, 'cursor'>> {
    const frames: Delivery['frames'] = []
    const resyncs: Resync[] = []
    let newest: number | undefined
    for (const compressed of received) {
      const frame = decompress(compressed, this.dictionary)
      const { cursor, time, notice, error, sync } = this.version.read(peek(frame))
      if (error) session.failure = new Error(`the upstream sent the error ${error}`)
      if (notice === 'OutdatedCursor' && session.cursor) await this.reportOutdated(session)
      if (error || notice) continue
      if (cursor !== undefined) {
        if (cursor > session.firstEventBy) await this.reportOutdated(session)
        session.firstEventBy = Infinity
      }
      // Without this, losing Redis before the first checkpoint would mean starting live again.
      if (cursor !== undefined && session.cursor === null)
        await saveCheckpoint(this.options.db, session.epoch, Math.max(cursor - 1, 0))
      if (cursor !== undefined && cursor < session.lowestSeq) {
        await reportAnomaly(this.options, session.epoch, {
          kind: 'restart',
          cursor: session.cursor ?? 0,
          seq: cursor,
        })
        session.lowestSeq = 0
      }
      if (cursor !== undefined && cursor > (session.cursor ?? -1)) {
        session.cursor = cursor
        this.stallTimeout.stalls = 0
        this.missedFrom = undefined
      }
      if (sync && cursor !== undefined) resyncs.push({ ...sync, epoch: session.epoch, seq: cursor })
      newest = time ?? newest
      frames.push({ frame: frame.subarray(0, KEPT_FRAME_BYTES), inSequence: true })
    }
    // These are saved before the frames are appended, so no worker can meet the creates that follow a #sync without
    // it.
    await saveResyncs(this.options.db, resyncs)
    return { frames, time: newest }
  }

  private reportOutdated({ epoch, cursor }: Session): Promise<void> {
    return reportAnomaly(this.options, epoch, { kind: 'OutdatedCursor', cursor: cursor ?? 0, seq: null })
  }

  /** Notes from an HTTP error what the next connection must change: its cursor, its dictionary or its list of DIDs. */
  private async rethrow(error: unknown, session: Session): Promise<never> {
    if (!(error instanceof Refused)) throw error
    const { checked: cursor, wanted } = session
    if (error.message.includes('CursorTooOld')) {
      this.refused = { cursor, times: this.refused?.cursor === cursor ? this.refused.times + 1 : 1 }
      if (this.refused.times === 2) await this.reportOutdated(session)
    }
    if (error.message.includes('UnknownZstdDictionary')) this.dictionary = undefined
    if ([414, 431].includes(error.status) && wanted.dids.length > 0)
      this.maxDids = Math.floor(wanted.dids.length / 2)
    throw error
  }
}

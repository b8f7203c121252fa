import { UNREACHABLE_TURNS } from '@skyweir/fetch-request'
import type { Ingest } from '@skyweir/indexer'
import { ForbiddenHost, NotYet } from '@skyweir/network'
import { describeError, type Log, repeat } from '@skyweir/runtime'
import { judgeHostRevs } from '../repair/host-revs.ts'
import { isNotServed } from '../repair/host-status.ts'
import { askOneByOne } from './asking.ts'
import { isWorthListing, readPage, settlePage } from './listing.ts'
import {
  beginSweep,
  claimHosts,
  finishSweep,
  listUnswept,
  readWork,
  type SweepHost,
  saveHost,
} from './tables.ts'

const TICK_MS = { idle: 1000, busy: 100 }
/** Few enough to leave Postgres connections for the hydrator's other work. */
const HOSTS_AT_ONCE = 8
/** After this long at one host's listing, the others get a turn. */
const TURN_MS = 10_000
/**
 * After this many failures of a page, the listing is given up, and the host's remaining repos are checked one
 * by one.
 */
const LISTING_TRIES = 8

/**
 * Checks every known repo's rev and status against its PDS, once `startSweep` has been called. It downloads nothing:
 * a repo that is behind gets a gap, and is repaired like any other.
 */
export class Sweeper {
  private readonly ingest: Ingest
  private readonly log: Log
  private readonly readDelayMs: () => Promise<number | undefined>
  private readonly turns = new Set<Promise<void>>()

  /** `readDelayMs` says how far the index is behind the network, and is undefined while no source is connected. */
  constructor(ingest: Ingest, log: Log, readDelayMs: () => Promise<number | undefined>) {
    this.ingest = ingest
    this.log = log
    this.readDelayMs = readDelayMs
  }

  async run(signal: AbortSignal): Promise<void> {
    await repeat({ doing: 'sweeping', log: this.log, signal }, () => this.step(signal))
    await Promise.all(this.turns)
  }

  private async step(signal: AbortSignal): Promise<number> {
    const { ingest, log } = this
    const { db, settings } = ingest.context
    const work = await readWork(db)
    if (!work) return TICK_MS.idle
    // While no source is connected, events are still being lost.
    const delayMs = work.mayBegin || work.hasRevs ? await this.readDelayMs() : undefined
    if (work.mayBegin && delayMs !== undefined) {
      const reason = await beginSweep(db)
      if (reason) log.warn({ reason }, 'sweeping: checking every known repo against its PDS')
      return 0
    }
    if (work.isListing) return listUnswept(db).then(() => 0)
    if (work.hasDueHosts) await this.startTurns(signal)
    if (
      work.hasRevs &&
      delayMs !== undefined &&
      (await judgeHostRevs(ingest, delayMs + settings.HYDRATE_DELAY_MS))
    )
      return 0
    const counts = work.isOpen && (await finishSweep(db))
    if (counts) log.info(counts, 'the sweep is done')
    return work.isOpen ? TICK_MS.busy : TICK_MS.idle
  }

  private async startTurns(signal: AbortSignal): Promise<void> {
    for (const host of await claimHosts(this.ingest.context.db, HOSTS_AT_ONCE - this.turns.size)) {
      const turn = (host.isListing && isWorthListing(host) ? this.list(host, signal) : this.ask(host))
        // The host is claimed again when its lease expires.
        .catch((error) =>
          this.log.warn({ host: host.host, error: describeError(error) }, 'sweeping a host failed'),
        )
        .finally(() => this.turns.delete(turn))
      this.turns.add(turn)
    }
  }

  private async list(claimed: SweepHost, signal: AbortSignal): Promise<void> {
    const { ingest } = this
    const endsAt = performance.now() + TURN_MS
    for (let host = claimed; ; ) {
      const page = await readPage(ingest, host, signal).catch((error) => this.putOff(host, error, signal))
      if (!page) return
      const next = await saveHost(ingest.context.db, host, async (tx, remaining) => {
        const settled = await settlePage(tx, host.host, page)
        const counts = { remaining: remaining - settled, pages: host.pages + 1, found: host.found + settled }
        const isListing = page.cursor !== null && isWorthListing({ ...host, ...counts })
        const afterMs = isListing && performance.now() < endsAt ? undefined : 0
        return { ...host, ...counts, cursor: page.cursor, isListing, idleTurns: 0, afterMs }
      })
      if (!next || next.afterMs !== undefined) return
      host = next
    }
  }

  /**
   * Handles a page that failed. A rate limit never ends the listing, but a host that never has room becomes
   * unreachable.
   */
  private async putOff(host: SweepHost, error: unknown, signal: AbortSignal): Promise<undefined> {
    const idleTurns = host.idleTurns + Number(!signal.aborted)
    const isWait = signal.aborted || error instanceof NotYet
    const isOver = isNotServed(error) || error instanceof ForbiddenHost || idleTurns >= LISTING_TRIES
    const next =
      isWait || !isOver
        ? { idleTurns, afterMs: restAfter(idleTurns) }
        : { idleTurns: 0, afterMs: 0, isListing: false }
    await saveHost(this.ingest.context.db, host, async (_tx, remaining) => ({ ...host, remaining, ...next }))
  }

  private async ask(host: SweepHost): Promise<void> {
    await saveHost(this.ingest.context.db, host, async (tx, remaining) => {
      const settled = await askOneByOne(tx, host.host)
      const idleTurns = settled > 0 ? 0 : host.idleTurns + 1
      return {
        ...host,
        remaining: remaining - settled,
        isListing: false,
        idleTurns,
        afterMs: restAfter(idleTurns),
      }
    })
  }
}

/**
 * The wait before a host's next turn: from 200 ms up to two minutes, and ten minutes once it is unreachable.
 */
function restAfter(idleTurns: number): number {
  return idleTurns >= UNREACHABLE_TURNS ? 600_000 : Math.min(200 * 1.5 ** idleTurns, 120_000)
}

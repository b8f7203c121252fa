// The queue of small fetches: records, rechecks, statuses and labelled records. A BullMQ job here is a
// "turn", in which one process works through one host's fetch requests.

import { PRIORITY } from '@skyweir/fetch-request'
import type { Ingest } from '@skyweir/indexer'
import { NotYet } from '@skyweir/network'
import { Allowance, type Log, pause, repeat } from '@skyweir/runtime'
import { dueLanes, type Job, loadNext } from './jobs.ts'
import { runQueue } from './run-queue.ts'
import type { Result, Runner } from './runner.ts'

const KINDS = ['record', 'recheck', 'status', 'capture'] as const
/** Hosts that one process works on at once. */
const SLOTS = 512
/** In a process that also ingests, fewer and larger rounds take less of the event loop. */
const TICK_MS = { alone: 250, besideIngest: 600 }
/** How many fetches may be under way at one host. It doubles while the host keeps up. */
const WIDTH = { least: 16, most: 128 }
/** The same, for the fetch requests whose PDS is not known yet. Their host is ''. */
const UNRESOLVED_WIDTH = 512
/** With this many fetches under way in a process, only those of priority `asked` are started. */
const MAX_RUNNING = 4000
const PATIENCE_MS = 3000
/** A turn ends when its host has had nothing due for `idle`, and at the latest after `most`. */
const TURN_MS = { idle: 3000, most: 60_000 }
/** How long a turn starts nothing after the limiter has put off one of its fetches. */
const REST_MS = 1000
/** How each priority gives way in a process that also ingests. Priority `asked` never does. */
const PACES = [
  [PRIORITY.live, { busy: 0.85, least: 20 }],
  [PRIORITY.background, { busy: 0.6, least: 10 }],
] as const

/** One process's turn at one host. */
interface Turn {
  host: string
  width: number
  /** How many fetch requests have been loaded and do not yet have their result saved. */
  running: number
  startedAt: number
  activeAt: number
  restsUntil: number
  /** How long the host cannot be asked for. Setting it ends the turn. */
  waitMs?: number
  end(waitMs: number | undefined): void
}

/**
 * Works on the queue until the signal is aborted. There are hundreds of these fetches a second, so each tick
 * loads the fetch requests of all this process's turns in one statement, and saves their results in another.
 */
export async function fetchRecords(
  ingest: Ingest,
  runner: Runner,
  log: Log,
  signal: AbortSignal,
): Promise<void> {
  const turns = new Turns(ingest, runner, signal)
  async function due() {
    const lanes = (await dueLanes(ingest.context.db, KINDS)).filter(({ host }) => !turns.has(host))
    return lanes
      .toSorted((a, b) => a.priority - b.priority)
      .map(({ host, priority }) => ({ id: `host-${encodeURIComponent(host)}`, data: { host }, priority }))
  }
  // An earlier version queued a job for each fetch request, with no host. It can be dropped: a turn will find
  // the row.
  const work = async ({ host }: { host?: string }) => (host === undefined ? undefined : turns.take(host))
  await Promise.all([
    runQueue({ name: 'records', slots: SLOTS, due, work }, ingest, log, signal),
    repeat({ doing: 'fetching records', log, signal }, () => turns.tick()).then(() => turns.close()),
  ])
}

class Turns {
  private readonly ingest: Ingest
  private readonly runner: Runner
  private readonly signal: AbortSignal
  private readonly turns = new Map<string, Turn>()
  private readonly running = new Map<number, Turn>()
  private readonly ended: { job: Job; ending: Result }[] = []
  private readonly allowances: Map<number, Allowance>
  private hurry = new AbortController()

  constructor(ingest: Ingest, runner: Runner, signal: AbortSignal) {
    this.ingest = ingest
    this.runner = runner
    this.signal = signal
    this.allowances = new Map(PACES.map(([priority, pace]) => [priority, new Allowance(ingest.spare, pace)]))
  }

  has(host: string): boolean {
    return this.turns.has(host)
  }

  /**
   * Works on a host until the turn is over. Returns how long to wait, if the host cannot be asked for a
   * while.
   */
  async take(host: string): Promise<number | undefined> {
    if (this.has(host) || this.signal.aborted) return undefined
    const { promise, resolve: end } = Promise.withResolvers<number | undefined>()
    const now = performance.now()
    const width = host === '' ? UNRESOLVED_WIDTH : WIDTH.least
    this.turns.set(host, { host, width, running: 0, startedAt: now, activeAt: now, restsUntil: 0, end })
    if (this.running.size === 0) this.hurry.abort()
    return promise
  }

  async tick(): Promise<number> {
    this.hurry = new AbortController()
    await this.recordEnded()
    const now = performance.now()
    const open: Turn[] = []
    for (const turn of this.turns.values()) {
      const isOver = turn.waitMs !== undefined || now > turn.startedAt + TURN_MS.most
      if (turn.running === 0 && (isOver || now > turn.activeAt + TURN_MS.idle)) {
        this.turns.delete(turn.host)
        turn.end(turn.waitMs)
      } else if (!isOver && now >= turn.restsUntil && turn.running < turn.width) open.push(turn)
    }
    if (open.length > 0) await this.startNext(open)
    if (this.ingest.spare.isIngesting) return TICK_MS.besideIngest
    await pause(TICK_MS.alone, AbortSignal.any([this.signal, this.hurry.signal]))
    return 0
  }

  async close(): Promise<void> {
    // If saving fails, the fetch requests stay waiting, and the next process finds their records already
    // stored.
    await this.recordEnded().catch(() => {})
    for (const turn of this.turns.values()) turn.end(undefined)
  }

  private async recordEnded(): Promise<void> {
    const ended = this.ended.slice()
    if (ended.length === 0) return
    await this.runner.finish(ended)
    this.ended.splice(0, ended.length)
    for (const { job } of ended) this.release(job)
  }

  private async startNext(open: Turn[]): Promise<void> {
    const { allowances } = this
    const room = Math.max(MAX_RUNNING - this.running.size, 0)
    const allowed = new Map([...allowances].map(([priority, { left }]) => [priority, Math.min(left, room)]))
    // When the allowances let few fetches start, read only a few rows for each host.
    const depth = 2 + Math.ceil((2 * [...allowed.values()].reduce((sum, count) => sum + count)) / open.length)
    const hosts = open.map(({ host, width, running }) => ({
      host,
      count: Math.min(width - running, host ? depth : Infinity),
    }))
    const jobs = await loadNext(this.ingest.context.db, {
      kinds: KINDS,
      hosts,
      allowed,
      running: [...this.running.keys()],
    })
    let isHeldBack = false
    for (const [priority, allowance] of allowances) {
      const count = jobs.filter((job) => job.priority === priority).length
      allowance.spend(count)
      isHeldBack ||= count === allowed.get(priority)
    }
    const byHost = Map.groupBy(jobs, ({ host }) => host)
    for (const turn of open) {
      const own = byHost.get(turn.host) ?? []
      // Keep a turn that is idle only for lack of allowance. If it ended, it would just be queued again.
      if (isHeldBack && this.turns.size < SLOTS / 2) turn.activeAt = performance.now()
      if (own.length > turn.width / 2 && turn.host !== '') turn.width = Math.min(turn.width * 2, WIDTH.most)
      for (const job of own) void this.start(job, turn)
    }
  }

  private async start(job: Job, turn: Turn): Promise<void> {
    this.running.set(job.id, turn)
    turn.running++
    try {
      this.ended.push({
        job,
        ending: await this.runner.perform(job, { patienceMs: PATIENCE_MS, signal: this.signal }),
      })
    } catch (error) {
      if (error instanceof NotYet) this.putOff(job, turn, error)
      else this.release(job)
    }
    // Once every fetch has ended, do not wait for the tick.
    if (this.ended.length === this.running.size) this.hurry.abort()
  }

  private putOff(job: Job, turn: Turn, { host, reason, waitMs }: NotYet): void {
    turn.restsUntil = performance.now() + REST_MS
    if (host !== URL.parse(turn.host)?.host) {
      // The limit is not this PDS's but the PLC directory's or a redirect target's, so the turn's other
      // fetches may go on.
      this.ended.push({ job, ending: { state: 'waiting', afterMs: Math.max(waitMs, 2 * REST_MS) } })
      return
    }
    turn.width = WIDTH.least
    if (reason !== 'busy') turn.waitMs = waitMs
    this.release(job)
  }

  private release({ id }: Job): void {
    const turn = this.running.get(id)
    this.running.delete(id)
    if (!turn) return
    turn.running--
    turn.activeAt = performance.now()
  }
}

import { randomUUID } from 'node:crypto'
import { ChangeFeed } from '@skyweir/changefeed'
import { type Database, onServerChange } from '@skyweir/db'
import type { Http } from '@skyweir/network'
import { describeError, type Log, repeat } from '@skyweir/runtime'
import { Counter, type Registry } from 'prom-client'
import { Sender } from './sender.ts'
import { LEASE_MS, type Leased, lease, release, Turn } from './turn.ts'

const POLL_MS = 500

export interface DeliveriesOptions {
  db: Database
  http: Http
  log: Log
  metrics: Registry
}

interface Running {
  version: number
  sender: Sender
  ending: AbortController
  done: Promise<void>
}

/** Runs a sender for each webhook that this worker has the lease of. A sender that fails starts again from its saved cursor. */
export class Deliveries {
  private readonly options: DeliveriesOptions
  private readonly feed: ChangeFeed
  private readonly counter: Counter<'webhook' | 'outcome'>
  private readonly owner = randomUUID()
  private readonly running = new Map<string, Running>()
  private hasLeased = false

  constructor(options: DeliveriesOptions) {
    this.options = options
    this.feed = new ChangeFeed(options.db)
    onServerChange(options.db, () => this.feed.forgetPages())
    this.counter = new Counter({
      name: 'skyweir_webhook_events_total',
      help: 'Events sent to webhooks, by what became of each attempt.',
      labelNames: ['webhook', 'outcome'],
      registers: [options.metrics],
    })
  }

  async run(signal: AbortSignal): Promise<void> {
    const { db, log } = this.options
    const endAll = () => {
      for (const { ending } of this.running.values()) ending.abort()
    }
    // Once the leases have not been renewed for this long, another worker may be sending.
    const lapse = setInterval(endAll, LEASE_MS)
    await repeat({ doing: 'looking for webhooks', log, signal }, async () => {
      const leased = await lease(db, this.owner)
      lapse.refresh()
      this.match(new Map(leased.map((webhook) => [webhook.id, webhook])))
      return POLL_MS
    })
    clearInterval(lapse)
    endAll()
    await Promise.all(this.running.values().map(({ done }) => done))
    // If this fails, the leases run out by themselves.
    if (this.hasLeased) await release(db, this.owner).catch(() => {})
  }

  private match(leased: Map<string, Leased>): void {
    for (const [id, { version, ending }] of this.running)
      if (leased.get(id)?.version !== version) ending.abort()
    for (const webhook of leased.values()) {
      const { sender } = this.running.get(webhook.id) ?? this.start(webhook)
      sender.hasDueLetters = webhook.hasDueLetters
    }
  }

  private start(webhook: Leased): Running {
    const { db, http } = this.options
    const { id, version } = webhook
    const log = this.options.log.child({ webhook: id })
    const count = (outcome: string, events: number) => this.counter.inc({ webhook: id, outcome }, events)
    const ending = new AbortController()
    const sender = new Sender(
      { db, http, log, count, feed: this.feed },
      new Turn(db, this.owner, webhook),
      ending.signal,
    )
    const done = sender
      .run()
      .catch((error) => log.warn({ error: describeError(error) }, 'sending to a webhook failed'))
      .finally(() => this.running.delete(id))
    const running = { version, sender, ending, done }
    this.running.set(id, running)
    this.hasLeased = true
    return running
  }
}

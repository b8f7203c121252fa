import {
  type ChangeFeed,
  eventsOf,
  FellBehind,
  Liveness,
  POLL_MS,
  withoutInactive,
} from '@skyweir/changefeed'
import type { Database } from '@skyweir/db'
import { whichAreWithheld } from '@skyweir/labels'
import type { Http } from '@skyweir/network'
import { backoffMs, type Log, pause } from '@skyweir/runtime'
import { type Message, post } from './endpoint.ts'
import { WebhookFilter } from './filter.ts'
import type { Spec } from './spec.ts'
import type { Progress, Turn } from './turn.ts'

/** What was delivered since the last save is delivered again after a crash. */
const SAVE_MS = 250
const BATCH_BYTES = 1_000_000

export interface SenderOptions {
  db: Database
  feed: ChangeFeed
  http: Http
  log: Log
  count(outcome: 'delivered' | 'retried' | 'dead_lettered', events: number): void
}

/** Sends one webhook its events, in order: nothing goes until what is before it is delivered or a dead letter. */
export class Sender {
  hasDueLetters = false
  private readonly options: SenderOptions
  private readonly turn: Turn
  private readonly signal: AbortSignal
  private readonly liveness = new Liveness()
  private progress: Progress = { cursor: 0, failures: 0, error: null }
  private saved = this.progress
  private saveAt = 0

  constructor(options: SenderOptions, turn: Turn, signal: AbortSignal) {
    this.options = options
    this.turn = turn
    this.signal = signal
  }

  async run(): Promise<void> {
    const row = await this.turn.read()
    if (!row) return
    const { spec, createdAt, ...progress } = row
    this.progress = this.saved = progress
    const filter = new WebhookFilter(spec, createdAt.getTime())
    try {
      await this.follow(spec, filter).catch(async (error) => {
        if (!(error instanceof FellBehind)) throw error
        this.options.log.error(
          { after: this.progress.cursor },
          'events left the change log before the webhook had them',
        )
        await this.turn.noteMissed(this.progress.cursor)
        this.progress = { ...this.progress, cursor: 0 }
      })
    } catch (error) {
      if (!this.signal.aborted) throw error
    } finally {
      await this.save({}, true)
    }
  }

  private async follow(spec: Spec, filter: WebhookFilter): Promise<void> {
    const { db, feed } = this.options
    for (let after = await feed.seek(this.progress.cursor); !this.signal.aborted; ) {
      if (this.hasDueLetters) await this.sendDueLetters(spec)
      const rows = await feed.read(after)
      if (rows.length === 0) this.liveness.noteCaughtUp()
      const events = rows.flatMap(eventsOf).filter(({ timeUs }) => timeUs > this.progress.cursor)
      for (const batch of batches(await filter.choose(db, events), spec.batchSize ?? 1)) {
        await this.deliver(spec, batch)
        await this.save({ cursor: batch.at(-1)?.timeUs })
      }
      await this.save(events.length > 0 ? { cursor: events.at(-1)?.timeUs } : {})
      after = rows.at(-1)?.id ?? after
      if (rows.length === 0) await pause(POLL_MS, this.signal)
    }
  }

  private async sendDueLetters(spec: Spec): Promise<void> {
    this.hasDueLetters = false
    for (let letter = await this.turn.nextDueLetter(); letter; letter = await this.turn.nextDueLetter()) {
      const isHidden = (await withoutInactive(this.options.db, [letter])).length === 0
      // The dead letter is kept, so that it can be sent if the account returns.
      if (isHidden) await this.turn.deadLetter(letter, 'not sent again, since its account is not active')
      else if (await this.deliver(spec, [letter])) await this.turn.removeLetter(letter)
    }
  }

  /** False if any of it became a dead letter. A batch that is rejected is halved until the event at fault is alone. */
  private async deliver(spec: Spec, given: Message[], tried = 0): Promise<boolean> {
    const { db, http, log, count } = this.options
    for (let rejections = tried, failures = 0; ; ) {
      this.signal.throwIfAborted()
      // Takedowns are checked before each attempt, since retries may go on for days.
      const withheld = await whichAreWithheld(db, given, ({ target }) => target)
      const allowed = given.filter((message) => !withheld.has(message))
      const batch = this.liveness.isLive ? allowed : await withoutInactive(db, allowed)
      if (batch.length === 0) return true
      const failure = await post(http, this.turn.id, spec, batch, this.signal)
      if (!failure) {
        count('delivered', batch.length)
        if (this.progress.error) await this.save({ failures: 0, error: null })
        return true
      }
      this.signal.throwIfAborted()
      this.liveness.noteHeldUp()
      const { error, tries, waitMs } = failure
      if (waitMs !== undefined) {
        if (waitMs > 1000) await this.save({ error: this.progress.error ?? error }, true)
        await pause(waitMs, this.signal)
        continue
      }
      await this.save({ failures: this.progress.failures + 1, error }, true)
      if (Number.isFinite(tries) && ++rejections >= tries) return this.giveUp(spec, batch, error, rejections)
      const retryInMs = backoffMs(failures++, 250, 60_000)
      count('retried', batch.length)
      log.warn({ error, retryInMs }, 'a delivery failed')
      await pause(retryInMs, this.signal)
    }
  }

  private async giveUp(spec: Spec, batch: Message[], error: string, tried: number): Promise<boolean> {
    if (batch.length > 1) {
      const half = Math.ceil(batch.length / 2)
      // An event gets all its tries once it is alone.
      const send = (part: Message[]) => this.deliver(spec, part, part.length > 1 ? tried : 0)
      return [await send(batch.slice(0, half)), await send(batch.slice(half))].every(Boolean)
    }
    for (const message of batch) {
      await this.turn.deadLetter(message, error)
      this.options.count('dead_lettered', 1)
      this.options.log.warn({ error, timeUs: message.timeUs }, 'an event is a dead letter')
    }
    return false
  }

  private async save(change: Partial<Progress>, atOnce = false): Promise<void> {
    if (Object.keys(change).length > 0) this.progress = { ...this.progress, ...change }
    if (this.progress === this.saved || (!atOnce && performance.now() < this.saveAt)) return
    await this.turn.save(this.progress)
    this.saved = this.progress
    this.saveAt = performance.now() + SAVE_MS
  }
}

/** Splits what is waiting into batches. The last may be short: it is not held back to be filled. */
function* batches(messages: Message[], size: number): Generator<Message[]> {
  let batch: Message[] = []
  let bytes = 0
  for (const message of messages) {
    if (batch.length === size || (batch.length > 0 && bytes + message.json.length > BATCH_BYTES)) {
      yield batch
      batch = []
      bytes = 0
    }
    batch.push(message)
    bytes += message.json.length
  }
  if (batch.length > 0) yield batch
}

import { NSID } from '@skyweir/bsky'
import type { Ingest } from '@skyweir/indexer'
import type { RecordUri } from '@skyweir/protocol'
import { stores } from '@skyweir/scope'
import { sql } from 'kysely'
import { Hints } from './hints.ts'
import { storeFound } from './on-demand/context.ts'
import { readIndexStates } from './on-demand/index-state.ts'
import { Strangers } from './on-demand/strangers.ts'
import { ProvenWriter } from './proven-writer.ts'
import { isFinal } from './repo-reader.ts'

const IDLE_MS = 1000
const LINGER_MS = 100
const PATIENCE_MS = 30_000
/**
 * `LEASE`: when another process takes over a page if this one dies. `PASS`: the wait before a pass that had
 * failures is repeated.
 */
const [LEASE, PASS] = [sql`interval '2 minutes'`, sql`interval '6 hours'`]

/**
 * Finds the follows of each viewer that are older than the index, using the hint AppView. It resumes after a
 * restart.
 */
export class EarlierFollowers {
  private readonly ingest: Ingest
  private readonly hints: Hints
  private readonly strangers: Strangers
  private readonly writer: ProvenWriter

  constructor(ingest: Ingest, hintUrl: string, signal: AbortSignal) {
    this.ingest = ingest
    this.hints = new Hints(ingest.http, hintUrl, 'background')
    this.strangers = new Strangers(ingest, { rank: 'background', patienceMs: PATIENCE_MS, signal })
    this.writer = new ProvenWriter(ingest, () => LINGER_MS)
  }

  /** Returns how long to wait before the next step. */
  async step(signal: AbortSignal): Promise<number> {
    const { db } = this.ingest.context
    if (!stores(await this.writer.filter(), NSID.follow)) return IDLE_MS
    const { rows } = await sql<{ actor: number; did: string; cursor: string | null; missed: boolean }>`
      update viewer set followers_due_at = now() + ${LEASE} where actor = (
        select actor from viewer where followers_due_at <= now() order by followers_due_at limit 1 for update skip locked
      ) returning actor, (select did from actor where id = viewer.actor), followers_cursor as cursor, followers_missed as missed
    `.execute(db)
    const [viewer] = rows
    if (!viewer) return IDLE_MS
    const save = (changes: unknown) =>
      sql`update viewer set ${changes} where actor = ${viewer.actor}`.execute(db)
    try {
      const { follows, cursor } = await this.hints.follows(viewer.did, viewer.cursor)
      const states = await readIndexStates(db, follows)
      const unknown = follows.filter(
        (_, index) => states[index]?.mayFetch && states[index].record === 'unknown',
      )
      const ended = await Promise.all(unknown.map((follow) => this.fetch(follow, viewer.did)))
      signal.throwIfAborted()
      const missed = viewer.missed || ended.includes(false)
      const dueAt = cursor !== null ? sql`now()` : missed ? sql`now() + ${PASS}` : sql`null`
      await save(
        sql`followers_cursor = ${cursor}, followers_missed = ${missed && cursor !== null}, followers_due_at = ${dueAt}`,
      )
      return 0
    } catch (error) {
      await save(sql`followers_due_at = now()`)
      throw error
    }
  }

  /**
   * Fetches one follow, and stores it if its subject is the viewer. False if the fetch should be tried again.
   */
  private async fetch(follow: RecordUri, viewer: string): Promise<boolean> {
    const { strangers, writer } = this
    try {
      const proven = await strangers.read(follow.did, (reader) => reader.proveOne(follow))
      if (proven.content?.value.subject === viewer)
        await storeFound({ strangers, writer }, follow.did, [proven])
      return true
    } catch (error) {
      return isFinal(error)
    }
  }
}

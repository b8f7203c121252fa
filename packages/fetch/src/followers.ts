import { NSID } from '@skyweir/bsky'
import type { Ingest } from '@skyweir/indexer'
import type { RecordUri } from '@skyweir/protocol'
import { stores } from '@skyweir/scope'
import { sql } from 'kysely'
import { Hints } from './hints.ts'
import { keep } from './on-demand/errand.ts'
import { readStandings } from './on-demand/standing.ts'
import { Strangers } from './on-demand/strangers.ts'
import { ProvenWriter } from './proven-writer.ts'
import { isFinal } from './repo-reader.ts'

const IDLE_MS = 1000
const LINGER_MS = 100
const PATIENCE_MS = 30_000
/** Another process takes the page after the first, if this one dies. The second lies between two passes. */
const [LEASE, PASS] = [sql`interval '2 minutes'`, sql`interval '6 hours'`]

/** Finds those who followed each viewer before the index began, a page at a time, and resumes after a restart. */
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
      const standings = await readStandings(db, follows)
      const unknown = follows.filter(
        (_, index) => standings[index]?.mayFetch && standings[index].record === 'unknown',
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

  /** False if it has to be tried again. */
  private async fetch(follow: RecordUri, viewer: string): Promise<boolean> {
    const { strangers, writer } = this
    try {
      const proven = await strangers.read(follow.did, (reader) => reader.proveOne(follow))
      if (proven.content?.value.subject === viewer) await keep({ strangers, writer }, follow.did, [proven])
      return true
    } catch (error) {
      return isFinal(error)
    }
  }
}

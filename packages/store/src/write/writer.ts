import { tidToInteger } from '@skyweir/protocol'
import { sql } from 'kysely'
import { appendChanges, type Change } from '../change-log.ts'
import type { Collection } from '../collection.ts'
import { type Database, executeAll, isDataError, keyedTransaction } from '../database.ts'
import type { RecordWrite, RepoEvent } from '../events.ts'
import { type Ids, Interner } from '../interner.ts'
import { type Filing, fileEntries } from '../set-aside.ts'
import { Replacement } from './replacement.ts'
import { applyAccount, applyCommit, isUnderFloor, lockRepos, type Repo, saveRepos } from './repo.ts'
import { draft, insertRows, mentionedDids, type RecordKey, type Row, toRow } from './row.ts'

const PURGE_PAGE = 5000

/** What took effect. The rest of a batch was superseded. */
export type Applied = Set<RepoEvent | RecordWrite>

/** The one write path. Batches commute: any order, grouping or repetition of events ends the same. */
export class Writer {
  readonly actors: Interner
  private readonly nsids: Interner
  private readonly db: Database
  private readonly collections: Map<string, Collection>

  constructor(db: Database, collections: readonly Collection[]) {
    this.db = db
    this.actors = new Interner(db, 'actor')
    this.nsids = new Interner(db, 'collection')
    this.collections = new Map(collections.map((collection) => [collection.nsid, collection]))
  }

  /** Applies the events and files the entries that are set aside, in one transaction. */
  async write(events: readonly RepoEvent[], filing?: Filing): Promise<Applied> {
    try {
      return await this.writeBatch(events, filing)
    } catch (error) {
      if (!isDataError(error)) {
        this.actors.forget()
        this.nsids.forget()
      }
      throw error
    }
  }

  private async writeBatch(events: readonly RepoEvent[], filing: Filing | undefined): Promise<Applied> {
    const drafts = events.flatMap((event) =>
      event.kind === 'commit'
        ? event.writes.map((write) => draft(event, write, this.collections.get(write.collection)))
        : [],
    )
    const authors = [...new Set(events.map((event) => event.did))]
    const actorId = await this.actors.intern([...authors, ...mentionedDids(drafts)])
    const collectionId = await this.nsids.intern([
      ...this.collections.keys(),
      ...drafts.map(({ write }) => write.collection),
    ])

    const rows = collapse(drafts.map((draft) => toRow(draft, actorId, collectionId)))

    const applied: Applied = new Set()
    const purges = await keyedTransaction(this.db, async (tx) => {
      const repos = await lockRepos(tx, authors.map(actorId))
      const changes = applyToRepos(events, (did) => required(repos.get(actorId(did))), applied)
      const replacement = this.replacement(tx, collectionId)
      const winners = await replacement.makeRoom(
        rows.filter((row) => !isUnderFloor(required(repos.get(row.actor)), row.commit.rev)),
      )
      function* statements() {
        yield* insertRows(winners)
        yield saveRepos([...repos.values()])
        if (filing) yield* fileEntries(filing)
        yield* replacement.counts()
        yield* appendChanges(changes.concat(winners.map(toChange)))
      }
      await executeAll(tx, statements())
      for (const { write } of winners) applied.add(write)
      return [...repos.values()].filter((repo) => repo.purging)
    })
    // After a crash here the entries are delivered again, and find `purging` still set.
    for (const { id } of purges) while (await this.purgePage(id, collectionId));
    return applied
  }

  /** Removes some of what lies under a repo's floor, so that a large repo needs no long transaction. */
  private purgePage(actor: number, collectionId: Ids): Promise<boolean> {
    return keyedTransaction(this.db, async (tx) => {
      const repo = required((await lockRepos(tx, [actor])).get(actor))
      const under = sql`actor = ${actor} and rev <= ${tidToInteger(required(repo.floor))}`
      const keys = await sql<RecordKey>`
        select actor, collection, rkey from record where ${under}
        union all select actor, collection, rkey from edge where ${under}
        limit ${PURGE_PAGE}
      `.execute(tx)
      const replacement = this.replacement(tx, collectionId)
      await replacement.remove(keys.rows)
      repo.purging = keys.rows.length === PURGE_PAGE
      await executeAll(tx, [saveRepos([repo]), ...replacement.counts()])
      return repo.purging
    })
  }

  private replacement(tx: Database, collectionId: Ids): Replacement {
    const counters = new Map(
      this.collections.values().map(({ nsid, counters }) => [collectionId(nsid), counters]),
    )
    return new Replacement(tx, (id) => counters.get(id) ?? {})
  }
}

/** Account events go first, so that a deletion is known before the commits on either side of it. */
function applyToRepos(
  events: readonly RepoEvent[],
  repoOf: (did: string) => Repo,
  applied: Applied,
): Change[] {
  const changes: Change[] = []
  for (const event of events) {
    if (event.kind !== 'account' || !applyAccount(repoOf(event.did), event)) continue
    const { did, active, status, position } = event
    changes.push({ kind: 'account', did, time: position.time, active, status })
    applied.add(event)
  }
  for (const event of events) {
    if (event.kind === 'identity' || (event.kind === 'commit' && applyCommit(repoOf(event.did), event))) {
      applied.add(event)
    }
  }
  return changes
}

/** Keeps one write for each record: the highest rev, and within one event the last. */
function collapse(rows: Row[]): Row[] {
  const kept = new Map<string, Row>()
  for (const row of rows) {
    const key = `${row.actor} ${row.collection} ${row.rkey}`
    const rival = kept.get(key)?.commit
    if (!rival || rival === row.commit || rival.rev < row.commit.rev) kept.set(key, row)
  }
  return [...kept.values()]
}

function toChange({ commit, write }: Row): Change {
  return {
    kind: 'commit',
    did: commit.did,
    time: commit.position.time,
    rev: commit.rev,
    operation: write.action,
    collection: write.collection,
    rkey: write.rkey,
    cid: write.content?.cid,
    record: write.content?.value,
  }
}

function required<T>(value: T | null | undefined): T {
  if (value === undefined || value === null) throw new Error('an actor is not as it was interned or locked')
  return value
}

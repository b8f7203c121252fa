import type { RecordPath } from '@skyweir/protocol'
import { appendChanges, type Change } from '../change-log.ts'
import type { Declarations } from '../collection.ts'
import { type Database, executeAll, isDataError, keyedTransaction, onServerChange } from '../database.ts'
import type { RecordWrite, RepoEvent } from '../events.ts'
import { forgetAccount } from '../exclusions.ts'
import { type Ids, Interner } from '../interner.ts'
import { isCurrent } from '../lexicons.ts'
import { type Filing, fileEntries } from '../set-aside.ts'
import { remember } from './history.ts'
import { insertRows } from './insert.ts'
import { discard, purgePage } from './purge.ts'
import { type Progress, reindexPage } from './reindex.ts'
import { type Declared, Replacement } from './replacement.ts'
import { admits, applyAccount, applyCommit, lockRepos, type Repo, saveRepos } from './repo.ts'
import { prunePage } from './retention.ts'
import { draft, mentionedDids, type Row, toRow } from './row.ts'
import { collapse, inOrder } from './versions.ts'

const UNDECLARED = { counters: {} }

/** What took effect. The rest of a batch was superseded. */
export type Applied = Set<RepoEvent | RecordWrite>

/** The one write path. Batches commute: any order, grouping or repetition of events ends the same. */
export class Writer {
  readonly actors: Interner
  private readonly nsids: Interner
  private readonly db: Database
  private readonly collections: Declarations

  constructor(db: Database, collections: Declarations) {
    this.db = db
    this.actors = new Interner(db, 'actor')
    this.nsids = new Interner(db, 'collection', 10_000)
    this.collections = collections
    onServerChange(db, () => this.forgetIds())
  }

  private forgetIds(): void {
    this.actors.forget()
    this.nsids.forget()
  }

  /** Applies the events and files the entries that are set aside, in one transaction. */
  async write(events: readonly RepoEvent[], filing?: Filing): Promise<Applied> {
    try {
      for (;;) {
        const applied = await this.writeBatch(events, filing)
        if (applied) return applied
        await this.collections.refresh()
      }
    } catch (error) {
      if (!isDataError(error)) this.forgetIds()
      throw error
    }
  }

  /** Undefined, with nothing written, if a lexicon that it may depend on has changed. */
  private async writeBatch(events: readonly RepoEvent[], filing: Filing | undefined) {
    const { version, fixed } = this.collections
    const drafts = events.flatMap((event) =>
      event.kind === 'commit'
        ? event.writes.map((write) => draft(event, write, this.collections.get(write.collection)))
        : [],
    )
    const authors = [...new Set(events.map((event) => event.did))]
    const actorId = await this.actors.intern([...authors, ...mentionedDids(drafts)])
    const collectionId = await this.nsids.intern([
      ...fixed.keys(),
      ...drafts.map(({ write }) => write.collection),
    ])

    const versions = drafts.map((draft) => toRow(draft, actorId, collectionId))
    const { rows, overtaken } = collapse(versions)
    const declared = this.declared(collectionId)

    const applied: Applied = new Set()
    const purges = await keyedTransaction(
      this.db,
      async (tx) => {
        if (drafts.some(({ write }) => !fixed.has(write.collection)) && !(await isCurrent(tx, version)))
          return undefined
        const repos = await lockRepos(tx, authors.map(actorId))
        const repoOf = (did: string) => required(repos.get(actorId(did)))
        const changes = applyToRepos(
          events.filter(({ did }) => !repoOf(did).excluded),
          repoOf,
          applied,
        )
        const replacement = new Replacement(tx, declared)
        const isAdmitted = (row: Row) => admits(required(repos.get(row.actor)), row.commit)
        const { winners, passing } = await replacement.makeRoom(
          rows.filter(isAdmitted),
          overtaken.filter(isAdmitted),
        )
        function* statements() {
          yield* insertRows(winners)
          yield* remember(declared, versions.filter(isAdmitted), winners)
          yield saveRepos([...repos.values()].filter(({ excluded }) => !excluded))
          if (filing) yield* fileEntries(filing)
          yield* replacement.tally.statements()
          yield* appendChanges(changes.concat(inOrder(winners, passing).map(toChange)))
        }
        await executeAll(tx, statements())
        for (const { write } of winners) applied.add(write)
        return authors.filter((did) => repos.get(actorId(did))?.purge)
      },
      { keepsPlans: true },
    )
    if (!purges) return undefined
    // After a crash here the entries are delivered again, and find `purge` still set.
    for (const did of purges) await this.purge(did, actorId(did))
    return applied
  }

  /** Changes one repo's state under its lock, and then removes whatever that has marked for removal. */
  async amend<T>(did: string, change: (repo: Repo, changes: Change[]) => T): Promise<T> {
    const actor = (await this.actors.intern([did]))(did)
    for (;;) {
      const done = await keyedTransaction(this.db, async (tx) => {
        const repo = required((await lockRepos(tx, [actor])).get(actor))
        // A purge that a crash left unfinished comes first: it would take new rows with it.
        if (repo.purge) return undefined
        const changes: Change[] = []
        const result = change(repo, changes)
        await executeAll(tx, [saveRepos([repo]), ...appendChanges(changes)])
        return { result, isClean: !repo.purge }
      })
      if (!done?.isClean) await this.purge(did, actor)
      if (done) return done.result
    }
  }

  /** Brings some stored records into line with their lexicon. Undefined once none are left that need it. */
  async reindex(): Promise<Progress | undefined> {
    await this.collections.refresh()
    return reindexPage(this.db, this.collections, this.actors)
  }

  /** Removes one page of a collection's old records. */
  async prune(collection: { id: number; nsid: string; until: number }) {
    const declared = await this.fixed()
    return keyedTransaction(this.db, (tx) => prunePage(tx, collection, declared))
  }

  /** Removes whatever is stored under these paths at or below a rev. Only a deletion is told to the change log. */
  async discard(did: string, paths: RecordPath[], rev: string, { isDeletion = false } = {}): Promise<void> {
    const actor = (await this.actors.intern([did]))(did)
    const collectionId = await this.nsids.intern(paths.map(({ collection }) => collection))
    const keys = paths.map(({ collection: nsid, rkey }) => ({
      actor,
      collection: collectionId(nsid),
      nsid,
      rkey,
    }))
    const declared = await this.fixed()
    await keyedTransaction(this.db, (tx) => discard(tx, { did, actor, rev, isDeletion }, keys, declared))
  }

  /** Removes all that is stored of an account that the filter excludes, as if it had never been seen. */
  async expel(did: string): Promise<void> {
    await this.amend(did, (repo) => {
      if (repo.excluded) Object.assign(repo, { purge: repo.rev, floor: null })
    })
    await forgetAccount(this.db, did)
  }

  private async purge(did: string, actor: number): Promise<void> {
    const declared = await this.fixed()
    while (await keyedTransaction(this.db, (tx) => purgePage(tx, did, actor, declared)));
  }

  private async fixed(): Promise<Declared> {
    return this.declared(await this.nsids.intern(this.collections.fixed.keys()))
  }

  private declared(collectionId: Ids): Declared {
    const byId = new Map(
      this.collections.fixed.values().map((collection) => [collectionId(collection.nsid), collection]),
    )
    return (id) => byId.get(id) ?? UNDECLARED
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
    if (event.kind !== 'account') continue
    const repo = repoOf(event.did)
    const before = { ...repo, deleted: repo.history.deleted }
    if (applyAccount(repo, event)) applied.add(event)
    const { did, position } = event
    const { active, status } = repo
    // Several sources may each announce a change. A deletion that comes late shows that the account has returned.
    const hasReturned = active && repo.history.deleted !== before.deleted
    if (active !== before.active || status !== before.status || hasReturned)
      changes.push({ kind: 'account', did, time: position.time, active: active ?? true, status })
  }
  for (const event of events) {
    if (event.kind === 'identity' || (event.kind === 'commit' && applyCommit(repoOf(event.did), event))) {
      applied.add(event)
    }
  }
  return changes
}

function toChange({ commit, write, invalid }: Row): Change {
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
    invalid,
    depth: commit.isPast || commit.isResent ? 0 : commit.fetched?.depth,
    isResent: commit.isResent || undefined,
  }
}

function required<T>(value: T | null | undefined): T {
  if (value === undefined || value === null) throw new Error('an actor is not as it was interned or locked')
  return value
}

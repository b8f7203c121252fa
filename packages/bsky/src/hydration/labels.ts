import type { ComAtprotoLabelDefs } from '@atproto/api'
import { unnest } from '@skyweir/db'
import { isTakedown } from '@skyweir/protocol'
import { sql } from 'kysely'
import { authorOf, uriOf } from '../records.ts'
import type { State, Verdict } from './state.ts'

/** `value` is null for a takedown by the operator. */
type Row = { uri: string; isDefault: boolean; value: ComAtprotoLabelDefs.Label | null }

/**
 * Loads the labels of everything in `state`, and removes or hides what is taken down. No query is needed if
 * every author is loaded and none has the `labelled` flag.
 */
export async function hydrateLabels(state: State): Promise<void> {
  const uris = [...state.posts.keys(), ...state.described.keys(), ...state.plain.keys()]
  const mayHave = (did: string) => !state.actors.has(did) || state.actors.get(did)?.labelled
  const records = uris.filter((uri) => mayHave(authorOf(uri)))
  const dids = [...state.actors.keys()].filter(mayHave)
  const own = dids.flatMap((did) => [did, uriOf(did, 'profile'), uriOf(did, 'status')])
  const subjects = [...new Set([...own, ...records, ...records.map(authorOf)])]
  await load(
    state,
    subjects.filter((subject) => !state.verdicts.has(subject)),
  )
  for (const did of dids) takeDownAccount(state, did)
  for (const uri of records) takeDownRecord(state, uri)
}

async function load(state: State, subjects: string[]): Promise<void> {
  if (subjects.length === 0) return
  const { db, labelers } = state.reading
  const { rows } = await sql<Row>`
    select given.uri, said.* from ${unnest(subjects, { uri: ['text', (uri) => uri] })}, lateral (
      select is_default as "isDefault", (select value from label_event where id = event) from label_in_force l where l.uri = given.uri
      union all select true, null from takedown t where t.uri = given.uri
    ) said
  `.execute(db)
  const bySubject = Map.groupBy(rows, ({ uri }) => uri)
  for (const subject of subjects) {
    const verdict: Verdict = { labels: [], needsReview: false, isImpersonation: false }
    for (const { isDefault, value } of bySubject.get(subject) ?? []) {
      if (!value) verdict.takenDownBy = 'operator'
      const redacts = value && (labelers ? labelers.get(value.src) : isDefault || undefined)
      if (!value || typeof redacts !== 'boolean') continue
      const { src, uri, cid, val, cts, exp } = value
      const isActedOn = redacts && val === 'needs-review'
      if (redacts && isTakedown(val)) verdict.takenDownBy ??= 'labeler'
      verdict.isImpersonation ||= redacts && val === 'impersonation'
      verdict.needsReview ||= isActedOn
      if (!isActedOn)
        verdict.labels.push({ src, uri, cid: cid || undefined, val, cts, exp: exp ?? undefined })
    }
    state.verdicts.set(subject, verdict)
  }
}

function takeDownAccount(state: State, did: string): void {
  const actor = state.actors.get(did)
  if (!actor) return
  if (state.isTakenDown(did)) actor.hiddenAs = 'takendown'
  if (state.isTakenDown(uriOf(did, 'profile'))) delete actor.profile
  if (state.isTakenDown(uriOf(did, 'status')) && did !== state.viewer) delete actor.status
}

function takeDownRecord(state: State, uri: string): void {
  const described = state.described.get(uri)
  if (described && (state.isTakenDown(uri) || state.isTakenDown(authorOf(uri)))) described.isVisible = false
  if (!state.isTakenDown(uri)) return
  if (state.posts.has(uri)) state.posts.set(uri, undefined)
  if (state.plain.has(uri)) state.plain.set(uri, undefined)
}

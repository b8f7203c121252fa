import type { ComAtprotoLabelDefs } from '@atproto/api'
import { formatDatetime, parseDatetime } from '@skyweir/protocol'
import type { State } from '../hydration/state.ts'
import { authorOf, type SelfLabelled, uriOf } from '../records.ts'

type Labels = ComAtprotoLabelDefs.Label[]
type Stored = { cid: string; record: SelfLabelled } | undefined

/** A record's labels from labelers, followed by its self-labels. */
export function recordLabels(state: State, uri: string, stored: Stored): Labels {
  return [...state.labels(uri), ...selfLabels(uri, stored)]
}

export function accountLabels(state: State, did: string): Labels {
  return [...state.labels(did), ...recordLabels(state, uriOf(did, 'profile'), state.actor(did)?.profile)]
}

function selfLabels(uri: string, stored: Stored): Labels {
  if (stored?.record.labels?.$type !== 'com.atproto.label.defs#selfLabels') return []
  const cts = formatDatetime(parseDatetime(stored.record.createdAt) ?? 0)
  return stored.record.labels.values.map(({ val }) => ({
    src: authorOf(uri),
    uri,
    cid: stored.cid,
    val,
    cts,
  }))
}

import { formatRecordUri, type RecordValue } from '@skyweir/protocol'
import type { Change as Logged, StoredRecord } from '@skyweir/store'

interface Located {
  uri: string
  did: string
  collection: string
  rkey: string
}

/** A record as it now stands: stored before the consumer began, or created or updated since. */
export interface Put extends Located {
  action: 'put'
  cid: string
  record: RecordValue
  /** How it breaks its lexicon, if it has one and does. */
  invalid: string | undefined
  /** Whether its account was active when this was delivered. */
  active: boolean
}

export interface Delete extends Located {
  action: 'delete'
}

export interface AccountChange {
  action: 'account'
  did: string
  active: boolean
  status: string | null
}

export type Event = Put | Delete | AccountChange

export function fromStored(
  { uri, did, collection, rkey, cid, value, invalid }: StoredRecord,
  active: boolean,
): Put {
  return {
    action: 'put',
    uri,
    did,
    collection,
    rkey,
    cid,
    record: value,
    invalid: invalid ?? undefined,
    active,
  }
}

export function fromLogged(change: Exclude<Logged, { kind: 'identity' }>, active: boolean): Event {
  if (change.kind === 'account')
    return { action: 'account', did: change.did, active: change.active, status: change.status }
  const { did, collection, rkey, cid, record, invalid } = change
  const located = { uri: formatRecordUri(change), did, collection, rkey }
  return cid && record
    ? { action: 'put', ...located, cid, record, invalid, active }
    : { action: 'delete', ...located }
}

import { formatRecordUri } from '@skyweir/protocol'
import { type Condition, passes } from '@skyweir/query'
import { type Change, readActors, type StoredRecord } from '@skyweir/store'
import { GraphQLEnumType, type GraphQLFieldConfig, GraphQLObjectType } from 'graphql'
import { type Context, Execution } from '../execution.ts'
import type { Sources } from '../sources.ts'
import { required, text } from './scalars.ts'

type Commit = Extract<Change, { kind: 'commit' }>

export interface Watch {
  nsid: string
  conditions: Condition[]
  admits(record: StoredRecord): boolean
}

interface Event {
  action: Commit['operation']
  uri: string
  did: string
  rkey: string
  node?: StoredRecord
}

export const Action = new GraphQLEnumType({
  name: 'Action',
  values: { CREATE: { value: 'create' }, UPDATE: { value: 'update' }, DELETE: { value: 'delete' } },
})

export function subscriptionField<Args>(
  name: string,
  node: GraphQLObjectType,
  args: GraphQLFieldConfig<unknown, Context>['args'],
  toWatch: (args: Args) => Watch,
): GraphQLFieldConfig<unknown, Context> {
  const fields = {
    action: { type: required(Action) },
    uri: text,
    did: text,
    rkey: text,
    node: { type: node, description: 'Null for a delete.' },
  }
  return {
    type: required(new GraphQLObjectType({ name, fields })),
    args,
    async subscribe(_root, given: Args, { execution: { sources } }) {
      const watch = toWatch(given)
      const ending = new AbortController()
      const events = follow(sources, watch, await sources.feed.head(), ending.signal)
      // A waiting generator does not act on `return` until its next event, so `return` aborts the wait first.
      const iterator: AsyncIterableIterator<Event | Error> = {
        next: () => events.next(),
        return: () => {
          ending.abort()
          return events.return(undefined)
        },
        [Symbol.asyncIterator]: () => iterator,
      }
      return iterator
    },
    resolve(event, _args, context) {
      context.execution = new Execution(context.execution.sources, context.execution.estimate)
      return event
    },
  }
}

/**
 * Yields the matching events of the change log. An error is yielded too, since throwing it would close the
 * socket without telling the client why.
 */
async function* follow(
  { feed, reads }: Sources,
  watch: Watch,
  after: number,
  signal: AbortSignal,
): AsyncGenerator<Event | Error, undefined> {
  try {
    for await (const page of feed.follow(after, signal)) {
      const events = page.flatMap(
        ({ change }) =>
          (change.kind === 'commit' && change.collection === watch.nsid && toEvent(change, watch)) || [],
      )
      if (events.length === 0) continue
      const actors = await readActors(reads, new Set(events.map(({ did }) => did)))
      yield* events.filter(({ did, node }) => !node || actors.get(did)?.active)
    }
  } catch (error) {
    yield error as Error
  }
}

function toEvent(change: Commit, { conditions, admits }: Watch): Event | undefined {
  const {
    operation: action,
    did,
    collection,
    rkey,
    cid,
    record: value,
    time: indexedAt,
    invalid = null,
  } = change
  const event = { action, uri: formatRecordUri(change), did, rkey }
  if (!cid || !value) {
    // A delete has no record value, so only the conditions on `did`, `rkey` and `indexedAt` apply.
    const place = { did, rkey, indexedAt, value: {} }
    return conditions.every((test) => 'path' in test || typeof test.field !== 'string' || passes(place, test))
      ? event
      : undefined
  }
  const node = { uri: event.uri, did, collection, rkey, cid, value, indexedAt, invalid }
  return conditions.every((test) => passes(node, test)) && admits(node) ? { ...event, node } : undefined
}

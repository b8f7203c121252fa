import type { Catalog } from '@skyweir/lexicons'
import { creationTime, parseRecordUri, type RecordValue } from '@skyweir/protocol'
import { type Collection, type Projection, postSubject, recordSubject } from '@skyweir/store'
import {
  authorOf,
  embedParts,
  facetsOf,
  forbidsQuotes,
  isKind,
  type Kind,
  mediaKind,
  NSID,
  type Records,
  type Ref,
  replyRules,
  uriOf,
} from './records.ts'
import { postTerms } from './search/post-terms.ts'
import { prefixTerms, words } from './search/words.ts'

/** Only this many of a post's mentions notify anyone. A real post's text has no room for more. */
const MAX_MENTIONS = 64

type Key = { did: string; rkey: string }

type Declaration<K extends Kind> = Partial<Omit<Collection, 'nsid' | 'project'>> & {
  /** Is called only with records that are valid by their lexicon. */
  project(record: Records[K], createdAt: number, key: Key): Projection
}

/** For records that a profile view reads by key. They are validated, and need no index rows. */
const SHOWN_ON_PROFILE = { project: () => ({}) }

const DECLARATIONS: { [K in Kind]: Declaration<K> } = {
  like: { edgeTo: 'record', project: toRecord, counters: { subject: 'likes' } },
  repost: { edgeTo: 'record', project: toRecord, counters: { subject: 'reposts' } },
  follow: {
    edgeTo: 'account',
    project: toAccount,
    counters: { author: 'follows', subject: 'followers' },
    history: 'relation',
  },
  block: { edgeTo: 'account', project: toAccount },
  post: {
    project: post,
    counters: { author: 'posts', parent: 'replies', quote: 'quotes' },
    history: 'relation',
  },
  profile: { project: profile, counters: { subject: 'members' } },
  status: SHOWN_ON_PROFILE,
  chatDeclaration: SHOWN_ON_PROFILE,
  notificationDeclaration: SHOWN_ON_PROFILE,
  germDeclaration: SHOWN_ON_PROFILE,
  labeler: SHOWN_ON_PROFILE,
  list: {
    project: ({ purpose }, createdAt) => ({ named: { createdAt, kind: purpose, terms: [] } }),
    counters: { author: 'lists' },
  },
  generator: {
    project: ({ displayName }, createdAt) => named('generator', displayName, createdAt),
    counters: { author: 'feeds' },
  },
  starterPack: {
    project: ({ name }, createdAt) => named('starterPack', name, createdAt),
    counters: { author: 'packs' },
  },
  listItem: { project: listItem, counters: { owner: 'members' }, history: 'relation' },
  listBlock: { project: toList },
  optOut: { project: toList },
  verification: { project: toAccount, history: 'relation' },
  threadgate: { project: threadgate, history: 'gate' },
  postgate: {
    project: (record, createdAt, key) => gate(record, createdAt, key, { closed: forbidsQuotes(record) }),
    history: 'gate',
  },
}

/** Bluesky's collections, each with how the write path validates, indexes and counts its records. */
export function bskyCollections(catalog: Catalog): Collection[] {
  return Object.entries(DECLARATIONS).map(([kind, declaration]) => {
    const nsid = NSID[kind as Kind]
    return {
      nsid,
      counters: {},
      ...declaration,
      project(value: RecordValue, key: Key) {
        const invalid = catalog.whyInvalid(nsid, value, key.rkey)
        return invalid ? { invalid } : declaration.project(value as never, creationTime(value), key)
      },
    }
  })
}

/** Prefixes each search term with its kind, as in `generator:cat`, so that a search matches one kind only. */
export function nameTerms(kind: Kind, terms: string[]): string[] {
  return terms.map((term) => `${kind}:${term}`)
}

function named(kind: Kind, name: string, createdAt: number): Projection {
  return { named: { createdAt, terms: nameTerms(kind, prefixTerms(words(name))) } }
}

function toRecord({ subject: { uri }, via }: { subject: Ref; via?: Ref }, createdAt: number): Projection {
  const subject = recordSubject(uri)
  if (!subject) return { invalid: 'Record/subject/uri must name a record by DID' }
  return { edge: { subject, createdAt, viaUri: parseRecordUri(via?.uri) && via?.uri } }
}

function toAccount({ subject: did }: { subject: string }, createdAt: number): Projection {
  return { edge: { subject: { did, key: '' }, createdAt } }
}

function toList({ subject: uri }: { subject: string }, createdAt: number): Projection {
  const subject = isKind(uri, 'list') && recordSubject(uri)
  return subject ? { edge: { subject, createdAt } } : { invalid: 'Record/subject must name a list by DID' }
}

function listItem({ subject, list }: Records['listItem'], createdAt: number, { did }: Key): Projection {
  const key = isKind(list, 'list') && authorOf(list) === did && recordSubject(list)?.key
  return key
    ? { edge: { subject: { did: subject, key }, createdAt } }
    : { invalid: "Record/list must be one of the author's own" }
}

function post(record: Records['post'], createdAt: number, { did }: Key): Projection {
  // Only a URI with a DID counts, since a handle can change hands. A reply without a usable root gets no
  // parent either, since it could not be checked against the root's threadgate.
  const root = postSubject(record.reply?.root.uri)
  return {
    post: {
      createdAt,
      isReply: record.reply !== undefined,
      parent: root && postSubject(record.reply?.parent.uri),
      root,
      quote: postSubject(embedParts(record.embed).quoted),
      media: mediaKind(record),
      mentions: [...new Set(facetsOf(record, 'mention'))].slice(0, MAX_MENTIONS),
      terms: postTerms(did, record),
    },
  }
}

function profile(record: Records['profile'], createdAt: number): Projection {
  const pack = record.joinedViaStarterPack?.uri
  const subject = pack && isKind(pack, 'starterPack') ? recordSubject(pack) : undefined

  return { ...named('profile', record.displayName ?? '', createdAt), edge: subject && { subject, createdAt } }
}

function threadgate(record: Records['threadgate'], createdAt: number, key: Key): Projection {
  const rules = replyRules(record)
  const lists = rules.lists.flatMap((uri) => recordSubject(uri) ?? [])
  const hidden = record.hiddenReplies?.filter((uri) => postSubject(uri))
  return gate(record, createdAt, key, { ...rules, lists, hidden })
}

function gate({ post }: { post: string }, createdAt: number, { did, rkey }: Key, rules: object): Projection {
  if (post !== uriOf(did, 'post', rkey))
    return { invalid: "Record/post must be the author's post with the same key" }
  return { gate: { createdAt, rules } }
}

import type { AppBskyFeedLike, AppBskyGraphFollow } from '@atproto/api'
import type { Catalog } from '@skyweir/lexicons'
import { parseDatetime, type RecordValue } from '@skyweir/protocol'
import { type Collection, type Projection, postSubject, recordSubject } from '@skyweir/store'
import { embedParts, type PostRecord } from './post-record.ts'

/** The collections that are indexed as well as stored. */
export function bskyCollections(catalog: Catalog): Collection[] {
  const declarations: Collection[] = [
    { nsid: 'app.bsky.feed.like', edgeTo: 'record', project: toRecord, counters: { subject: 'likes' } },
    { nsid: 'app.bsky.feed.repost', edgeTo: 'record', project: toRecord, counters: { subject: 'reposts' } },
    {
      nsid: 'app.bsky.graph.follow',
      edgeTo: 'account',
      project: toAccount,
      counters: { author: 'follows', subject: 'followers' },
    },
    { nsid: 'app.bsky.graph.block', edgeTo: 'account', project: toAccount, counters: {} },
    {
      nsid: 'app.bsky.feed.post',
      project: post,
      counters: { author: 'posts', parent: 'replies', quote: 'quotes' },
    },
    { nsid: 'app.bsky.actor.profile', project: profile, counters: {} },
  ]
  // A projection above may rely on its lexicon, since it sees only records that keep to it.
  return declarations.map((declaration) => ({
    ...declaration,
    project(value, rkey) {
      const invalid = catalog.findFault(declaration.nsid, value)
      return invalid ? { invalid } : declaration.project(value, rkey)
    },
  }))
}

function toRecord(value: RecordValue): Projection {
  const subject = recordSubject((value as AppBskyFeedLike.Record).subject.uri)
  if (!subject) return { invalid: 'Record/subject/uri must name a record by DID' }
  return { edge: { subject, createdAt: createdAt(value) } }
}

function toAccount(value: RecordValue): Projection {
  const did = (value as AppBskyGraphFollow.Record).subject
  return { edge: { subject: { did, key: '' }, createdAt: createdAt(value) } }
}

function post(value: RecordValue): Projection {
  const { reply, embed } = value as PostRecord
  const { media, quoted } = embedParts(embed)
  const isImage = media?.$type === 'app.bsky.embed.images' || media?.$type === 'app.bsky.embed.gallery'
  return {
    post: {
      createdAt: createdAt(value),
      parent: postSubject(reply?.parent.uri),
      root: postSubject(reply?.root.uri),
      quote: postSubject(quoted),
      media: isImage ? 'image' : media?.$type === 'app.bsky.embed.video' ? 'video' : undefined,
    },
  }
}

function profile(_value: RecordValue, rkey: string): Projection {
  return rkey === 'self' ? {} : { invalid: 'the record key must be "self"' }
}

/** The validator allows a few ISO 8601 forms that are not read here. They count as 1970, as at Bluesky. */
function createdAt(value: RecordValue): number {
  return parseDatetime(value.createdAt) ?? 0
}

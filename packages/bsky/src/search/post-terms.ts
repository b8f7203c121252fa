// What a post can be found by. The terms are stored as hashes: see `@skyweir/store`.

import { embedParts, facetsOf, type Media, mediaKind, type Records } from '../records.ts'
import { words, wordTerms } from './words.ts'

/** The terms for search filters. Each has a colon, which no word has, so a filter never matches a word. */
export const TERM = {
  author: (did: string) => `from:${did}`,
  mention: (did: string) => `to:${did}`,
  language: (tag: string) => `lang:${tag.toLowerCase().split('-')[0]}`,
  hashtag: (tag: string) =>
    `tag:${tag
      .replace(/^[#＃]/, '')
      .normalize('NFKC')
      .toLowerCase()}`,
  domain: (host: string) =>
    `domain:${(URL.parse(`https://${host}`)?.hostname ?? host).replace(/^www\./, '')}`,
  url: (text: string) => {
    const url = URL.parse(text)
    return `url:${url ? url.host.replace(/^www\./, '') + url.pathname.replace(/\/$/, '') + url.search : text}`
  },
  embed: (uri: string) => `embed:${uri}`,
  parent: (uri: string) => `parent:${uri}`,
  root: (uri: string) => `root:${uri}`,
  has: (what: 'media' | 'video' | 'parent' | 'hashtag') => `has:${what}`,
}

const MAX_LABELS = 5

export function hashtagsOf(record: Records['post']): string[] {
  return [...facetsOf(record, 'tag'), ...(record.tags ?? [])]
}

/** What a search for words looks in: the alt text of each image or video, and then the post's own text. */
export function postTexts({ text, embed }: Records['post']): string[] {
  return [...altTexts(embedParts(embed).media), text]
}

function altTexts(media: Media | undefined): string[] {
  if (media?.$type === 'app.bsky.embed.images') return media.images.map(({ alt }) => alt)
  if (media?.$type === 'app.bsky.embed.video') return media.alt ? [media.alt] : []
  if (media?.$type !== 'app.bsky.embed.gallery') return []
  return media.items.flatMap(({ $type, alt }) => ($type === 'app.bsky.embed.gallery#image' ? alt : []))
}

export function postTerms(did: string, record: Records['post']): string[] {
  const { reply, langs = [] } = record
  const { media, quoted } = embedParts(record.embed)
  const hashtags = hashtagsOf(record)
  const kind = mediaKind(record)
  const links = facetsOf(record, 'link')
  if (media?.$type === 'app.bsky.embed.external') links.push(media.external.uri)
  // The store keeps the last terms if there are too many. Alt text goes first, so that it is dropped first.
  const terms = [
    ...altTexts(media).flatMap((alt) => wordTerms(words(alt))),
    ...links.flatMap((link) => [TERM.url(link), ...domainsOf(link).map(TERM.domain)]),
    ...hashtags.map(TERM.hashtag),
    ...facetsOf(record, 'mention').map(TERM.mention),
    ...wordTerms(words(record.text)),
    ...langs.map(TERM.language),
    TERM.author(did),
  ]
  if (reply) terms.push(TERM.has('parent'), TERM.parent(reply.parent.uri), TERM.root(reply.root.uri))
  if (quoted) terms.push(TERM.embed(quoted))
  if (kind) terms.push(TERM.has('media'))
  if (kind === 'video') terms.push(TERM.has('video'))
  if (hashtags.length > 0) terms.push(TERM.has('hashtag'))
  return terms
}

/** A link's host and its parent domains: `a.b.example.com` also gives `b.example.com` and `example.com`. */
function domainsOf(link: string): string[] {
  const host = URL.parse(link)?.hostname
  if (!host) return []
  const labels = host.split('.').slice(-MAX_LABELS)
  return [host, ...labels.slice(0, -1).map((_, start) => labels.slice(start).join('.'))]
}

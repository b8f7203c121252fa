// Bluesky's records in JSON form, with the fields that are indexed or shown. @atproto/api's types do not fit,
// since they have class instances for blobs. A record is validated before it reaches a projection or a view.
import type {
  AppBskyEmbedDefs,
  AppBskyEmbedVideo,
  AppBskyLabelerService,
  AppBskyRichtextFacet,
  ComAtprotoRepoStrongRef,
} from '@atproto/api'
import { NSID } from '@skyweir/db'
import { formatRecordUri, parseRecordUri } from '@skyweir/protocol'

export { NSID }

export type Kind = keyof typeof NSID

export const PURPOSE = {
  modlist: 'app.bsky.graph.defs#modlist',
  curatelist: 'app.bsky.graph.defs#curatelist',
  referencelist: 'app.bsky.graph.defs#referencelist',
} as const

export type Ref = ComAtprotoRepoStrongRef.Main

/** A blob reference, in the current or the legacy form. */
export type Blob = { ref: { $link: string } } | { cid: string }

export type Image = { image: Blob; alt: string; aspectRatio?: AppBskyEmbedDefs.AspectRatio }

export type External = {
  $type: 'app.bsky.embed.external'
  external: { uri: string; title: string; description: string; thumb?: Blob; associatedRefs?: Ref[] }
}

/** The unions are open, so a stored embed may also be of a type that is not listed. */
export type Media =
  | { $type: 'app.bsky.embed.images'; images: Image[] }
  | { $type: 'app.bsky.embed.gallery'; items: (Required<Image> & { $type: string })[] }
  | ({ $type: 'app.bsky.embed.video'; video: Blob } & Pick<
      AppBskyEmbedVideo.Main,
      'alt' | 'aspectRatio' | 'presentation'
    >)
  | External

type Embed =
  | Media
  | { $type: 'app.bsky.embed.record'; record: Ref }
  | { $type: 'app.bsky.embed.recordWithMedia'; record: { record: Ref }; media: Media }

export type SelfLabelled = { createdAt?: string; labels?: { $type: string; values: { val: string }[] } }

type Described = { description?: string; descriptionFacets?: AppBskyRichtextFacet.Main[] }

export interface Records {
  post: SelfLabelled & {
    text: string
    facets?: { features: { $type: string; did?: string; uri?: string; tag?: string }[] }[]
    reply?: { root: Ref; parent: Ref }
    embed?: Embed
    langs?: string[]
    tags?: string[]
  }
  profile: SelfLabelled & {
    displayName?: string
    description?: string
    pronouns?: string
    website?: string
    avatar?: Blob
    banner?: Blob
    pinnedPost?: Ref
    joinedViaStarterPack?: Ref
  }
  status: { status: string; embed?: External; durationMinutes?: number }
  chatDeclaration: { allowIncoming: string; allowGroupInvites?: string }
  notificationDeclaration: { allowSubscriptions: string }
  germDeclaration: { messageMe?: { showButtonTo: string; messageMeUrl: string } }
  labeler: SelfLabelled &
    Pick<AppBskyLabelerService.Main, 'policies' | 'reasonTypes' | 'subjectTypes' | 'subjectCollections'>
  list: Described & { name: string; purpose: string; avatar?: Blob }
  generator: Described & {
    did: string
    displayName: string
    avatar?: Blob
    acceptsInteractions?: boolean
    contentMode?: string
  }
  starterPack: Described & { name: string; list: string; feeds?: { uri: string }[] }
  threadgate: { post: string; allow?: { $type: string; list?: string }[]; hiddenReplies?: string[] }
  postgate: { post: string; embeddingRules?: { $type: string }[]; detachedEmbeddingUris?: string[] }
  like: { subject: Ref; via?: Ref }
  repost: { subject: Ref; via?: Ref }
  follow: { subject: string; via?: Ref }
  block: { subject: string }
  verification: { subject: string; handle: string; displayName: string }
  listItem: { subject: string; list: string }
  listBlock: { subject: string }
  optOut: { subject: string }
}

/** An embed's media, and the URI of the record that it quotes. */
export function embedParts(embed: Embed | undefined): { media?: Media; quoted?: string } {
  if (embed?.$type === 'app.bsky.embed.record') return { quoted: embed.record.uri }
  if (embed?.$type === 'app.bsky.embed.recordWithMedia')
    return { media: embed.media, quoted: embed.record.record.uri }
  return { media: embed }
}

export function mediaKind({ embed }: Records['post']): 'image' | 'video' | undefined {
  const type = embedParts(embed).media?.$type
  if (type === 'app.bsky.embed.video') return 'video'
  return type === 'app.bsky.embed.images' || type === 'app.bsky.embed.gallery' ? 'image' : undefined
}

const FEATURE_FIELD = { mention: 'did', link: 'uri', tag: 'tag' } as const

/** The DIDs that a post mentions, its links, or its hashtags. */
export function facetsOf({ facets = [] }: Records['post'], kind: keyof typeof FEATURE_FIELD): string[] {
  return facets
    .flatMap(({ features }) => features)
    .flatMap(
      (feature) =>
        (feature.$type === `app.bsky.richtext.facet#${kind}` && feature[FEATURE_FIELD[kind]]) || [],
    )
}

/** Who may reply besides the thread's author. If `closed` is false, anyone may. */
export function replyRules({ allow }: Records['threadgate']) {
  const has = (rule: string) => allow?.some(({ $type }) => $type === `${NSID.threadgate}#${rule}`) ?? false
  return {
    closed: allow !== undefined,
    mentioned: has('mentionRule'),
    followers: has('followerRule'),
    following: has('followingRule'),
    lists: allow?.flatMap(({ $type, list }) => ($type === `${NSID.threadgate}#listRule` && list) || []) ?? [],
  }
}

export function forbidsQuotes({ embeddingRules = [] }: Records['postgate']): boolean {
  return embeddingRules.some(({ $type }) => $type === `${NSID.postgate}#disableRule`)
}

export function uriOf(did: string, kind: Kind, rkey = 'self'): string {
  return formatRecordUri({ did, collection: NSID[kind], rkey })
}

export function authorOf(uri: string): string {
  const end = uri.indexOf('/', 5)
  return end < 0 ? uri.slice(5) : uri.slice(5, end)
}

export function isKind(uri: string, kind: Kind): boolean {
  return uri.startsWith(`/${NSID[kind]}/`, uri.indexOf('/', 5))
}

/** The URI of a post's gate, which has the same rkey as the post. */
export function gateOf(post: string, kind: 'threadgate' | 'postgate'): string {
  const parts = parseRecordUri(post)
  return parts?.collection === NSID.post ? uriOf(parts.did, kind, parts.rkey) : post
}

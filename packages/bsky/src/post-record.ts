import type { AppBskyEmbedDefs, ComAtprotoRepoStrongRef } from '@atproto/api'

/** A blob in JSON form, current or legacy. The library's own record types have class instances here. */
export type Blob = { ref: { $link: string } } | { cid: string }

export interface Image {
  image: Blob
  alt: string
  aspectRatio?: AppBskyEmbedDefs.AspectRatio
}

/** The unions are open, so a stored embed may also be of a type that is not listed. */
export type Media =
  | { $type: 'app.bsky.embed.images'; images: Image[] }
  | { $type: 'app.bsky.embed.gallery'; items: (Required<Image> & { $type: string })[] }
  | { $type: 'app.bsky.embed.video' }
  | {
      $type: 'app.bsky.embed.external'
      external: { uri: string; title: string; description: string; thumb?: Blob }
    }

type Embed =
  | Media
  | { $type: 'app.bsky.embed.record'; record: ComAtprotoRepoStrongRef.Main }
  | {
      $type: 'app.bsky.embed.recordWithMedia'
      record: { record: ComAtprotoRepoStrongRef.Main }
      media: Media
    }

/** The parts of a valid `app.bsky.feed.post` that are indexed or presented. */
export type PostRecord = {
  reply?: { root: ComAtprotoRepoStrongRef.Main; parent: ComAtprotoRepoStrongRef.Main }
  embed?: Embed
}

/** An embed's media, and the URI of the record that it quotes. */
export function embedParts(embed: Embed | undefined): { media?: Media; quoted?: string } {
  if (embed?.$type === 'app.bsky.embed.record') return { quoted: embed.record.uri }
  if (embed?.$type === 'app.bsky.embed.recordWithMedia')
    return { media: embed.media, quoted: embed.record.record.uri }
  return { media: embed }
}

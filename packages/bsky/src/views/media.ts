import type {
  $Typed,
  AppBskyEmbedExternal,
  AppBskyEmbedGallery,
  AppBskyEmbedImages,
  AppBskyEmbedVideo,
  AppBskyRichtextFacet,
} from '@atproto/api'
import { isValidUri } from '@atproto/syntax'
import type { State } from '../hydration/state.ts'
import type { Blob, External, Media } from '../records.ts'

/** The lexicon allows more, and clients show this many. */
const GALLERY_ITEMS = 10

export type Preset = 'avatar' | 'banner' | 'feed_thumbnail' | 'feed_fullsize'

type MediaView =
  | $Typed<AppBskyEmbedImages.View>
  | $Typed<AppBskyEmbedGallery.View>
  | $Typed<AppBskyEmbedVideo.View>
  | $Typed<AppBskyEmbedExternal.View>

const cidOf = (blob: Blob) => ('ref' in blob ? blob.ref.$link : blob.cid)

export function imageUrl(state: State, preset: Preset, did: string, blob: Blob): string {
  return `${state.reading.site.imageUrl}/${preset}/plain/${did}/${cidOf(blob)}`
}

/**
 * A description's facets, without links that a client would refuse. Bluesky's client rejects a whole response
 * for one URI that it finds invalid, such as `git+https://…`, unless the URI is inside a raw `record`.
 */
export function shownFacets(facets: AppBskyRichtextFacet.Main[] | undefined) {
  return facets?.filter(({ features }) => features.every((one) => !('uri' in one) || isValidUri(one.uri)))
}

/** Undefined for a link that a client would refuse: see `shownFacets`. */
export function externalView(
  state: State,
  did: string,
  { external }: External,
): $Typed<AppBskyEmbedExternal.View> | undefined {
  const { uri, title, description, thumb, associatedRefs } = external
  if (!isValidUri(uri)) return undefined
  return {
    $type: 'app.bsky.embed.external#view',
    external: {
      uri,
      title,
      description,
      thumb: thumb && imageUrl(state, 'feed_thumbnail', did, thumb),
      associatedRefs,
    },
  }
}

export function mediaView(state: State, did: string, media: Media | undefined): MediaView | undefined {
  const small = (blob: Blob) => imageUrl(state, 'feed_thumbnail', did, blob)
  const large = (blob: Blob) => imageUrl(state, 'feed_fullsize', did, blob)
  switch (media?.$type) {
    case 'app.bsky.embed.images':
      return {
        $type: 'app.bsky.embed.images#view',
        images: media.images.map(({ image, alt, aspectRatio }) => ({
          thumb: small(image),
          fullsize: large(image),
          alt,
          aspectRatio,
        })),
      }
    case 'app.bsky.embed.gallery':
      return {
        $type: 'app.bsky.embed.gallery#view',
        items: media.items
          .slice(0, GALLERY_ITEMS)
          .filter(({ $type }) => $type === 'app.bsky.embed.gallery#image')
          .map(({ image, alt, aspectRatio }) => ({
            $type: 'app.bsky.embed.gallery#viewImage',
            thumbnail: small(image),
            fullsize: large(image),
            alt,
            aspectRatio,
          })),
      }
    case 'app.bsky.embed.video': {
      const { video, alt, aspectRatio, presentation } = media
      const cid = cidOf(video)
      const folder = `${state.reading.site.videoUrl}/${encodeURIComponent(did)}/${cid}`
      return {
        $type: 'app.bsky.embed.video#view',
        cid,
        playlist: `${folder}/playlist.m3u8`,
        thumbnail: `${folder}/thumbnail.jpg`,
        alt,
        aspectRatio,
        presentation,
      }
    }
    case 'app.bsky.embed.external':
      return externalView(state, did, media)
    default:
      return undefined
  }
}

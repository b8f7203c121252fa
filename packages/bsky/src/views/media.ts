import type { $Typed, AppBskyEmbedExternal, AppBskyEmbedGallery, AppBskyEmbedImages } from '@atproto/api'
import type { Actor } from '../hydrate.ts'
import type { Image, Media } from '../post-record.ts'
import { blobUrl } from './blob.ts'

type MediaView =
  $Typed<AppBskyEmbedImages.View> | $Typed<AppBskyEmbedGallery.View> | $Typed<AppBskyEmbedExternal.View>

/** A video has no view: that needs an HLS playlist, and a PDS serves only the file. */
export function mediaView(author: Actor, media: Media | undefined): MediaView | undefined {
  const withUrls = <Item extends Image>(items: Item[]) =>
    items.flatMap((item) => {
      const url = blobUrl(author, item.image)
      return url ? [{ url, alt: item.alt, aspectRatio: item.aspectRatio as Item['aspectRatio'] }] : []
    })
  switch (media?.$type) {
    case 'app.bsky.embed.images': {
      const images = withUrls(media.images).map(({ url, ...rest }) => ({
        thumb: url,
        fullsize: url,
        ...rest,
      }))
      return { $type: 'app.bsky.embed.images#view', images }
    }
    case 'app.bsky.embed.gallery': {
      const images = withUrls(media.items.filter((item) => item.$type === 'app.bsky.embed.gallery#image'))
      const $type = 'app.bsky.embed.gallery#viewImage'
      const items = images.map(
        ({ url, ...rest }) => ({ $type, thumbnail: url, fullsize: url, ...rest }) as const,
      )
      return { $type: 'app.bsky.embed.gallery#view', items }
    }
    case 'app.bsky.embed.external': {
      const { uri, title, description, thumb } = media.external
      return {
        $type: 'app.bsky.embed.external#view',
        external: { uri, title, description, thumb: blobUrl(author, thumb) },
      }
    }
    default:
      return undefined
  }
}

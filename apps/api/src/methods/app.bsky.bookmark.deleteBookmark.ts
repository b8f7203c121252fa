import type { AppBskyBookmarkDeleteBookmark as Lexicon } from '@atproto/api'
import { removeBookmark } from '@skyweir/bsky'
import { ownerMethod } from '../method.ts'
import { requireSubject } from '../params.ts'

export default ownerMethod<Lexicon.InputSchema>('app.bsky.bookmark.deleteBookmark', async ({ uri }, call) =>
  removeBookmark(
    call.db,
    call.viewer,
    await requireSubject(call, 'uri', uri, 'post', 'UnsupportedCollection'),
  ),
)

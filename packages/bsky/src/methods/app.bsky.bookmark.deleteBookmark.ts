import type { AppBskyBookmarkDeleteBookmark as Lexicon } from '@atproto/api'
import { removeBookmark } from '../private/bookmarks.ts'
import { ownerMethod } from '../xrpc/method.ts'
import { requireSubject } from '../xrpc/params.ts'

export default ownerMethod<Lexicon.InputSchema>('app.bsky.bookmark.deleteBookmark', async ({ uri }, call) =>
  removeBookmark(
    call.db,
    call.viewer,
    await requireSubject(call, 'uri', uri, 'post', 'UnsupportedCollection'),
  ),
)

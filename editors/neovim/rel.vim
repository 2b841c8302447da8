" Copy this file to plugin/rel.vim in Neovim's configuration folder. It needs Neovim 0.7 or later, and `rel` on the path.
augroup rel
  autocmd!
  autocmd BufNewFile,BufRead *.[rR][eE][lL] setlocal filetype=rel commentstring=//\ %s
  autocmd FileType rel call s:Attach()
augroup END

function! s:Attach() abort
  if luaeval('vim.lsp.client_is_stopped(_A)', get(s:, 'client', -1))
    let l:settings = {'name': 'rel', 'cmd': ['rel', 'lsp'], 'root_dir': getcwd()}
    let s:client = luaeval('(vim.lsp.start or vim.lsp.start_client)(_A)', l:settings)
  endif
  call v:lua.vim.lsp.buf_attach_client(0, s:client)
  setlocal omnifunc=v:lua.vim.lsp.omnifunc
  if has('nvim-0.10')
    lua vim.lsp.inlay_hint.enable(true, { bufnr = 0 })
  endif
endfunction

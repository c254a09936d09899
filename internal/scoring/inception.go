package scoring

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"

	"github.com/acvi-project/acvi/internal/atomicfile"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/notes"
)

// published is a weights file that others have put out.
type published struct {
	names       []string // in PyTorch's cache; the first is the one that is downloaded
	url, sha256 string
}

// inceptionWeights is the file of pytorch-fid, which torch-fidelity has under another name.
var inceptionWeights = published{
	names:  []string{"pt_inception-2015-12-05-6726825d.pth", "weights-inception-2015-12-05-6726825d.pth"},
	url:    "https://github.com/mseitzer/pytorch-fid/releases/download/fid_weights/pt_inception-2015-12-05-6726825d.pth",
	sha256: "6726825d0af5f729cebd5821db510b11b1cfad8faad88a03f1befd49fb9129b2",
}

// maxDownload is twice the size of that file.
const maxDownload = 200 << 20

// find returns the given file, else one in PyTorch's cache or ours, else a fresh download. It warns of other content.
func (p published) find(ctx context.Context, given string, note notes.Func) (string, error) {
	ours, noCache := cacheEntry{"weights", p.names[0]}.path()
	candidates := []string{given}
	if given == "" {
		home, _ := os.UserHomeDir() // without one, nothing is found there
		torch := cmp.Or(os.Getenv("TORCH_HOME"), filepath.Join(cmp.Or(os.Getenv("XDG_CACHE_HOME"), filepath.Join(home, ".cache")), "torch"))
		candidates = nil
		for _, name := range p.names {
			candidates = append(candidates, filepath.Join(torch, "hub", "checkpoints", name))
		}
		candidates = append(candidates, ours)
	}
	for _, path := range candidates {
		switch sum, err := fileHash(path); {
		case err != nil && given != "":
			return "", fault.Input("cannot read the Inception weights: %w", err)
		case err != nil, sum != p.sha256 && path == ours: // a damaged download is fetched again
		case sum != p.sha256:
			note.Warnf("%q is not the published Inception file, so its scores do not compare with published ones", path)
			fallthrough
		default:
			return path, nil
		}
	}
	source := cmp.Or(os.Getenv("ACVI_INCEPTION_URL"), p.url)
	err := noCache
	if source == "off" {
		err = fmt.Errorf("ACVI_INCEPTION_URL is %s", source)
	} else if err == nil {
		note.Notef("Downloading the Inception weights (91 MiB) from %s.", source)
		err = p.download(ctx, source, ours)
	}
	if err != nil {
		return "", fault.Input("the Inception weights are not on this machine, and cannot be downloaded: %w; get %s and give it as --inception-weights", err, p.url)
	}
	return ours, nil
}

func fileHash(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }() // only read
	return hashedCopy(io.Discard, file)
}

func hashedCopy(w io.Writer, r io.Reader) (string, error) {
	hash := sha256.New()
	_, err := io.Copy(io.MultiWriter(w, hash), io.LimitReader(r, maxDownload))
	return hex.EncodeToString(hash.Sum(nil)), err
}

// download writes the file only if it has the right hash.
func (p published) download(ctx context.Context, url, path string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }() // only read
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("the server answers %s", response.Status)
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return err
	}
	return atomicfile.Write(path, func(w io.Writer) error {
		sum, err := hashedCopy(w, response.Body)
		if err == nil && sum != p.sha256 {
			err = fmt.Errorf("what arrived has the SHA-256 %s, not %s", sum, p.sha256)
		}
		return err
	})
}

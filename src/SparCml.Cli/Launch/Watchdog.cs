using System.Diagnostics;

namespace SparCml.Cli.Launch;

/// <summary>A small process that ends the ranks if the launcher dies without having done so, as it does of <c>SIGKILL</c>.</summary>
/// <remarks>
/// It reads the ranks' process ids from a pipe, which closes however the launcher ends. It is a shell script, since a second runtime would
/// cost as much as a rank. Windows has none. The launcher may die between starting a rank and naming it, so on Linux the script also looks
/// for processes whose environment has a ready file of this launch.
/// </remarks>
/// <param name="readyFolder">Where the ranks' ready files are, and no other launch's; empty if they have none.</param>
internal sealed class Watchdog(string readyFolder) : IDisposable
{
    // Each line replaces the last, so an id is never signalled long after its process has gone. The ranks get eight seconds to end.
    private const string Script = """
        family() { for id; do echo "$id"; family $(cat /proc/"$id"/task/*/children); done; }
        alive() { for id; do kill -0 "$id" && echo "$id"; done; }
        marked() { [ -n "$1" ] && grep -lzF -e "SPARCML_READY_FILE=$1/" /proc/[0-9]*/environ | cut -d/ -f3; }
        watch() {
          while read -r line; do ranks=$line; done
          [ "$ranks" = done ] && exit
          left=$(family $ranks $(marked "$1") | sort -u)
          [ -n "$left" ] && kill -TERM $left
          for second in 1 2 3 4 5 6 7 8; do
            [ -n "$left" ] || exit
            sleep 1
            left=$(alive $left)
          done
          kill -KILL $(family $left)
        }
        trap '' HUP INT QUIT TERM USR1 USR2
        exec 3<&0 >/dev/null 2>&1
        watch "$1" <&3 &
        """;

    private readonly Process? _shell = File.Exists("/bin/sh")
        ? Process.Start(new ProcessStartInfo("/bin/sh", ["-c", Script, "sparcml-watchdog", readyFolder]) { RedirectStandardInput = true })
        : null;

    /// <summary>Names all the ranks that run now.</summary>
    public void Watch(IEnumerable<int> processes) => Tell(string.Join(' ', processes));

    public void Dispose()
    {
        Tell("done");
        _shell?.StandardInput.BaseStream.Dispose();
        _shell?.Dispose();
    }

    private void Tell(string line)
    {
        try
        {
            _shell?.StandardInput.WriteLine(line);
        }
        catch (IOException)
        {
            // Somebody has killed it, which is no reason to end the job.
        }
    }
}

using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;
using Akka.Configuration;

namespace SparCml.Mpi;

/// <summary>Which threads may call MPI. Both libraries number the levels alike.</summary>
internal enum ThreadLevel
{
    Single,
    Funneled,
    Serialized,
    Multiple,
}

/// <summary>The few MPI calls that SparCML makes, on Open MPI or on MPICH and its kin. A call that fails throws an IOException.</summary>
/// <remarks>
/// Open MPI's handles are addresses and MPICH's are 32-bit numbers. Either fits a register, or the low half of a zeroed
/// <see cref="nint"/>, so one set of signatures serves both. Callers hold <see cref="Gate"/>, and keep buffers alive until a test succeeds.
/// </remarks>
internal sealed unsafe class MpiLibrary
{
    private readonly nint _library;
    private readonly bool _isOpenMpi;
    private readonly nint _byte;
    private readonly delegate* unmanaged<void*, int, nint, int, int, nint, nint*, int> _send;
    private readonly delegate* unmanaged<void*, int, nint, int, int, nint, nint*, int> _receive;
    private readonly delegate* unmanaged<nint*, int*, int*, int> _test;
    private readonly delegate* unmanaged<int*, int> _finalized;

    public MpiLibrary(nint library)
    {
        _library = library;
        _isOpenMpi = NativeLibrary.TryGetExport(library, "ompi_mpi_comm_world", out _);
        _send = (delegate* unmanaged<void*, int, nint, int, int, nint, nint*, int>)Export("MPI_Isend");
        _receive = (delegate* unmanaged<void*, int, nint, int, int, nint, nint*, int>)Export("MPI_Irecv");
        _test = (delegate* unmanaged<nint*, int*, int*, int>)Export("MPI_Test");
        _finalized = (delegate* unmanaged<int*, int>)Export("MPI_Finalized");
        _byte = Handle("ompi_mpi_byte", 0x4c00010d);
    }

    /// <summary>One call at a time is all that the serialized level allows.</summary>
    public Lock Gate { get; } = new();

    public nint World => Handle("ompi_mpi_comm_world", 0x44000000);

    public int AnySource => _isOpenMpi ? -1 : -2;

    public bool IsInitialized => Query(Export("MPI_Initialized")) != 0;

    public bool IsFinalized => Query((nint)_finalized) != 0;

    public bool IsMainThread => Query(Export("MPI_Is_thread_main")) != 0;

    public ThreadLevel Level => (ThreadLevel)Query(Export("MPI_Query_thread"));

    public void Initialize(ThreadLevel wanted)
    {
        int granted;
        Check(((delegate* unmanaged<void*, void*, int, int*, int>)Export("MPI_Init_thread"))(null, null, (int)wanted, &granted));
    }

    public void Finish() => Check(((delegate* unmanaged<int>)Export("MPI_Finalize"))());

    public int RankIn(nint communicator) => Query("MPI_Comm_rank", communicator);

    public int SizeOf(nint communicator) => Query("MPI_Comm_size", communicator);

    /// <summary>Starts a copy of the world, whose handle is then written to <paramref name="copy"/>, which must not move.</summary>
    public nint StartDuplicate(Span<byte> copy)
    {
        nint request = 0;
        copy[..sizeof(nint)].Clear();
        Check(((delegate* unmanaged<nint, void*, nint*, int>)Export("MPI_Comm_idup"))(World, Address(copy), &request));
        return request;
    }

    /// <summary>By default an error ends the process.</summary>
    public void ReturnErrors(nint communicator) =>
        Check(((delegate* unmanaged<nint, nint, int>)Export("MPI_Comm_set_errhandler"))(
            communicator, Handle("ompi_mpi_errors_return", 0x54000001)));

    public void Free(nint communicator) => Apply("MPI_Comm_free", communicator);

    /// <summary>Starts gathering equal blocks, of which this rank's is in its place already.</summary>
    public nint StartAllGather(Span<byte> blocks, int blockBytes, nint communicator)
    {
        nint request = 0;
        nint inPlace = _isOpenMpi ? 1 : -1;
        Check(((delegate* unmanaged<nint, int, nint, void*, int, nint, nint, nint*, int>)Export("MPI_Iallgather"))(
            inPlace, blockBytes, _byte, Address(blocks), blockBytes, _byte, communicator, &request));
        return request;
    }

    public nint StartSend(Span<byte> pinned, int rank, int tag, nint communicator)
    {
        nint request = 0;
        Check(_send(Address(pinned), pinned.Length, _byte, rank, tag, communicator, &request));
        return request;
    }

    public nint StartReceive(Span<byte> pinned, int rank, int tag, nint communicator)
    {
        nint request = 0;
        Check(_receive(Address(pinned), pinned.Length, _byte, rank, tag, communicator, &request));
        return request;
    }

    /// <summary>Whether a request is complete, which also ends it. A receive's <paramref name="source"/> is then its sender.</summary>
    public bool Test(nint request, out int source)
    {
        // Both libraries' MPI_Status is at most 24 bytes. Open MPI's begins with the source, and MPICH's has two words before it.
        int* status = stackalloc int[8];
        int isComplete;
        Check(_test(&request, &isComplete, status));
        source = status[_isOpenMpi ? 0 : 2];
        return isComplete != 0;
    }

    public void Cancel(nint request) => Apply("MPI_Cancel", request);

    private static void* Address(Span<byte> pinned) => Unsafe.AsPointer(ref MemoryMarshal.GetReference(pinned));

    private nint Handle(string openMpiSymbol, nint mpichValue) => _isOpenMpi ? Export(openMpiSymbol) : mpichValue;

    private nint Export(string name) => NativeLibrary.TryGetExport(_library, name, out nint address)
        ? address
        : throw new ConfigurationException($"The library that sparcml.mpi-library names has no {name}, so it is not Open MPI or MPICH.");

    private void Apply(string function, nint handle) => Check(((delegate* unmanaged<nint*, int>)Export(function))(&handle));

    private int Query(nint function)
    {
        int answer;
        Check(((delegate* unmanaged<int*, int>)function)(&answer));
        return answer;
    }

    private int Query(string function, nint communicator)
    {
        int answer;
        Check(((delegate* unmanaged<nint, int*, int>)Export(function))(communicator, &answer));
        return answer;
    }

    private void Check(int error)
    {
        if (error != 0)
            throw new IOException($"MPI failed ({Describe(error)})");
    }

    private string Describe(int error)
    {
        byte* text = stackalloc byte[1024];
        int length = 0;
        ((delegate* unmanaged<int, byte*, int*, int>)Export("MPI_Error_string"))(error, text, &length);
        return Encoding.UTF8.GetString(text, length).ReplaceLineEndings(" ");
    }
}
